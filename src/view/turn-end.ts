/** What has to be done when an event turn ends, unless it is called off before. */
export class TurnEndTasks {
  /** Most are called off before the next one comes, and this spares them the set. */
  private newest: (() => void) | undefined;
  private readonly older = new Set<() => void>();

  add(task: () => void): void {
    if (this.newest) this.older.add(this.newest);
    this.newest = task;
  }

  /** Returns false if it has run already. */
  delete(task: () => void): boolean {
    if (this.newest !== task) return this.older.delete(task);
    this.newest = undefined;
    return true;
  }

  run(): void {
    const { newest, older } = this;
    this.newest = undefined;
    if (older.size > 0) {
      for (const task of older) task();
      older.clear();
    }
    newest?.();
  }
}
