import { SluiceError, warn } from '../base/errors.js';

/** Bounds the names that are remembered, for a program that passes its own data as options. */
const MAX_REMEMBERED = 1000;

/** The options that one kind of call takes. Others are accepted, as in lmdb-js, and have no effect. */
export class OptionNames {
  private readonly known: ReadonlySet<string>;
  private readonly considered = new Set<string>();

  /** @param synonyms What other libraries call some of these options. */
  constructor(
    known: readonly string[],
    private readonly synonyms: Readonly<Record<string, string>> = {},
  ) {
    this.known = new Set(known);
  }

  has(name: string): boolean {
    return this.known.has(name);
  }

  /** Warns, once for each name, of options that look like a slip of the pen. */
  warnOfNearMisses(options: object): void {
    for (const name in options) if (!this.known.has(name)) this.consider(name);
  }

  /** The option that was probably meant by an unknown name. */
  nearest(name: string): string | undefined {
    if (Object.hasOwn(this.synonyms, name)) return this.synonyms[name];
    const given = simplify(name);
    const known = [...this.known];
    return (
      known.find((option) => simplify(option) === given) ??
      known.find((option) => isNear(given, simplify(option)))
    );
  }

  private consider(name: string): void {
    if (this.considered.has(name) || this.considered.size >= MAX_REMEMBERED) return;
    this.considered.add(name);
    const meant = this.nearest(name);
    if (!meant) return;
    const message = `There is no option ${name}, so it has no effect. Did you mean ${meant}?`;
    warn(new SluiceError('SLUICE_UNKNOWN_OPTION', message));
  }
}

function simplify(name: string): string {
  return name.toLowerCase().replace(/[-_]/g, '');
}

/** Short names are too easily near each other, so the longer a name, the more slips it may have. */
function isNear(given: string, option: string): boolean {
  if (given.length >= 7 && option.startsWith(given)) return true;
  return isWithin(option.length >= 10 ? 2 : option.length >= 5 ? 1 : 0, given, option);
}

/** Whether so many added, dropped, changed or swapped letters turn `a` into `b`. */
function isWithin(slips: number, a: string, b: string): boolean {
  if (a === b) return true;
  if (slips === 0) return false;
  let i = 0;
  while (a[i] === b[i]) i++;
  const after = (inA: number, inB: number): boolean =>
    isWithin(slips - 1, a.slice(i + inA), b.slice(i + inB));
  const swapped = a[i] === b[i + 1] && a[i + 1] === b[i];
  return after(1, 1) || after(1, 0) || after(0, 1) || (swapped && after(2, 2));
}
