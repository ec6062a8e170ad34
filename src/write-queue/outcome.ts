const ignore = (): void => undefined;

/** What one caller is told once its commit is durable. */
export class Outcome<T = unknown> {
  private failure: { error: unknown } | undefined;
  private made: Promise<T> | undefined;
  private resolve: ((value: never) => void) | undefined;
  private reject: ((error: unknown) => void) | undefined;

  /** @param quiet Someone else hears of a failed commit, so this promise may go unobserved. */
  constructor(
    public value: T,
    private quiet = false,
  ) {}

  /** Made on demand, so that an outcome that nobody asked for cannot be an unhandled rejection. */
  get promise(): Promise<T> {
    if (!this.made) {
      this.made = new Promise((resolve, reject) => {
        this.resolve = resolve;
        this.reject = reject;
      });
      if (this.quiet) this.made.catch(ignore);
    }
    return this.made;
  }

  owns(promise: unknown): boolean {
    return this.made === promise;
  }

  /** The first failure stands. */
  fail(error: unknown): void {
    this.failure ??= { error };
  }

  /** A failed commit was reported to the caller in some other way. */
  silence(): void {
    if (this.quiet) return;
    this.quiet = true;
    this.made?.catch(ignore);
  }

  settle(): void {
    if (this.failure) this.reject?.(this.failure.error);
    else this.resolve?.(this.value as never);
  }

  /** The result, for a synchronous caller. */
  take(): T {
    if (this.failure) throw this.failure.error;
    return this.value;
  }
}
