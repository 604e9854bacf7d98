const REPEAT_AFTER_MS = 60_000;
const LOOPS_TOLD = 5;
const MOST_CAUSES = 100;
/** A server that refuses writes still answers reads, so a success ends such an outage only after this long. */
const SETTLE_MS = 1500;

/** @internal Lasts from a call that fails until calls succeed again. */
export class Outage {
  #current: { readonly since: number; readonly fault: unknown } | undefined;
  /** The time from which a success ends it. */
  #endsFrom = 0;
  #hasSucceeded = false;

  /** `since` is in epoch milliseconds, and `fault` is the latest. */
  get current(): { readonly since: number; readonly fault: unknown } | undefined {
    if (this.#hasSucceeded && performance.now() >= this.#endsFrom) this.#current = undefined;
    return this.#current;
  }

  failed(fault: unknown, isUnreachable: boolean): void {
    this.#current = { since: this.current?.since ?? Date.now(), fault };
    this.#endsFrom = performance.now() + (isUnreachable ? 0 : SETTLE_MS);
    this.#hasSucceeded = false;
  }

  succeeded(): void {
    this.#hasSucceeded = true;
  }
}

/** @internal Lets a few loops report each cause in a minute, so that one outage is not thousands of events. */
export class ReportLimit {
  /** The oldest first. `loops` has the ids of those that have reported it. */
  readonly #causes = new Map<string, { readonly since: number; readonly loops: Set<string> }>();

  /** Counts a loop's report of a cause, unless enough other loops have reported that. */
  admit(cause: string, loop: string): 'first' | 'repeated' | 'refused' {
    const now = performance.now();
    for (const [known, { since }] of this.#causes) {
      if (now - since < REPEAT_AFTER_MS) break;
      this.#causes.delete(known);
    }
    if (!this.#causes.has(cause) && this.#causes.size < MOST_CAUSES)
      this.#causes.set(cause, { since: now, loops: new Set() });
    const loops = this.#causes.get(cause)?.loops;
    if (loops?.has(loop)) return 'repeated';
    if (!loops || loops.size >= LOOPS_TOLD) return 'refused';
    loops.add(loop);
    return 'first';
  }

  /** The cause is over for this loop, so it is news if it comes back. */
  clear(cause: string, loop: string): void {
    this.#causes.get(cause)?.loops.delete(loop);
  }
}
