/*
 * Keyv keeps its namespace on the store object, so where several Keyvs share one, the last wins,
 * and nothing in a later call says which Keyv made it. Only a Keyv's arrival can be seen,
 * as steps within one turn:
 *
 *   Keyv 5: adds an error listener, and sets the namespace
 *   Keyv 6: reads the capabilities, adds an error listener, and sets the namespace if it has one
 */
import { SluiceError } from '../../index.js';

/** The namespaces that one store object has been given. '' stands for none. */
export class Namespaces {
  private value: string | undefined;
  /** All that it has had, longest first. */
  private known: string[] = [];
  /** Those that the Keyvs before the latest one may mean. */
  private readonly earlier = new Set<string>();
  /** That of the latest Keyv, if there is one. Keyv 6 without a namespace does not unset another's. */
  private latest: string | undefined;
  /** The step of an arrival that came last in this turn. */
  private step: 'capabilities' | 'listener' | undefined;

  /** As it was last set. */
  get given(): string | undefined {
    return this.value;
  }

  get current(): string {
    return this.value ?? '';
  }

  /** Whether its Keyvs may mean different namespaces. */
  get isContested(): boolean {
    return [...this.earlier].some((namespace) => namespace !== this.latest);
  }

  noteCapabilitiesRead(): void {
    this.noteStep('capabilities');
  }

  noteErrorListener(): void {
    if (this.step === 'capabilities') this.noteArrival();
    else this.noteStep('listener');
  }

  set(namespace: string | undefined): void {
    if (this.step === 'listener') this.noteArrival();
    // With several Keyvs there is no telling whose namespace changes, so the old one may stay in use.
    if (this.earlier.size > 0) this.earlier.add(this.current);
    this.value = namespace;
    if (this.latest !== undefined) this.latest = this.current;
    if (!namespace || this.known.includes(namespace)) return;
    this.known = [...this.known, namespace].sort((a, b) => b.length - a.length);
  }

  /** Keyv 5 puts its namespace before each key, unless it is told not to. */
  ownerOf(key: string): string {
    return this.known.find((namespace) => key.startsWith(`${namespace}:`)) ?? this.current;
  }

  refusal(call: string): SluiceError {
    const names = [...new Set([...this.earlier, this.latest])].map((name) => `'${name}'`);
    return new SluiceError(
      'SLUICE_INVALID_OPTION',
      `Keyvs with the namespaces ${names.join(', ')} share one KeyvSluice, so ${call} cannot ` +
        'tell which of them is meant. Give each its own KeyvSluice: they may have one location',
    );
  }

  private noteStep(step: 'capabilities' | 'listener'): void {
    this.step = step;
    void Promise.resolve().then(() => (this.step = undefined));
  }

  /** A Keyv is about to use the store object, and has not yet set its namespace. */
  private noteArrival(): void {
    if (this.latest !== undefined) this.earlier.add(this.latest);
    this.latest = this.latest === undefined ? this.current : '';
    this.step = undefined;
  }
}
