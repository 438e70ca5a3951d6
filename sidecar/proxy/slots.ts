/**
 * A collection for things that come and go thousands of times a second. A Set would do the job, but V8 chains each
 * table that it outgrows to the next, which keeps finished requests alive into the old generation: collections of the
 * young one then take several times as long, and show in the slowest requests.
 */
export class Slots<T> {
  private readonly items: (T | undefined)[] = [];
  private readonly free: number[] = [];

  /** Gives the slot to release, once. */
  hold(item: T): number {
    const slot = this.free.pop() ?? this.items.length;
    this.items[slot] = item;
    return slot;
  }

  release(slot: number): void {
    this.items[slot] = undefined;
    this.free.push(slot);
  }

  all(): T[] {
    return this.items.filter((item) => item !== undefined);
  }
}
