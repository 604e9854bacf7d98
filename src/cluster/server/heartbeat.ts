import type { Outage } from './outage.js';

const LOOPS_PER_BEAT = 5;
const SUSPENDED_PER_BEAT = 10;
/** The longest wait during an outage, so that an idle process soon notices that it is over. */
const RECHECK_MS = 1000;

/** @internal */
export interface Watched {
  /** Reads the loop's record, and tells the loop of a suspension or a fault. Never rejects. */
  refresh(): Promise<unknown>;
}

/**
 * @internal All the traffic of idle loops: the records of a few are read at each beat, in rotation. That shows
 * whether the server is there, and lets a loop hear of a suspension or its end before its next slot.
 */
export class Heartbeat {
  readonly #loops = new Set<Watched>();
  readonly #suspended = new Set<Watched>();
  readonly #outage: Outage;
  readonly #intervalMs: number;
  #timer: NodeJS.Timeout | undefined;

  constructor(outage: Outage, intervalMs: number) {
    this.#outage = outage;
    this.#intervalMs = intervalMs;
  }

  get size(): number {
    return this.#loops.size;
  }

  add(loop: Watched): void {
    this.#loops.add(loop);
    if (this.#loops.size === 1) this.#schedule();
  }

  setSuspended(loop: Watched, isSuspended: boolean): void {
    if (isSuspended && this.#loops.has(loop)) this.#suspended.add(loop);
    else this.#suspended.delete(loop);
  }

  delete(loop: Watched): void {
    this.#loops.delete(loop);
    this.#suspended.delete(loop);
    if (this.#loops.size === 0) clearTimeout(this.#timer);
  }

  /** Brings the next beat forward. */
  noteOutage(): void {
    this.#schedule();
  }

  #schedule(): void {
    clearTimeout(this.#timer);
    if (this.#loops.size === 0) return;
    const ms = Math.min(this.#intervalMs, this.#outage.current ? RECHECK_MS : Infinity);
    this.#timer = setTimeout(() => void this.#beat(), ms);
  }

  async #beat(): Promise<void> {
    const loops = new Set([
      ...rotate(this.#suspended, SUSPENDED_PER_BEAT),
      ...rotate(this.#loops, LOOPS_PER_BEAT),
    ]);
    await Promise.all([...loops].map((loop) => loop.refresh()));
    this.#schedule();
  }
}

/** Gives the first items of a set, and moves them to its end. */
function rotate<T>(set: Set<T>, count: number): T[] {
  const first: T[] = [];
  for (const item of set) if (first.push(item) === count) break;
  for (const item of first) {
    set.delete(item);
    set.add(item);
  }
  return first;
}
