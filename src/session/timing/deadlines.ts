import type { Clock, Timer } from '../../../loops/index.js';
import { createIoTimer } from './io-timer.js';

/** The `index` of an entry that has no deadline. */
export const NOT_TIMED = -1;

/** Something that can have a deadline. Only `Deadlines` changes the last two fields. */
export interface Timed {
  /** Of entries with the same deadline, that with the lower number expires first. */
  readonly number: number;
  /** On the monotonic clock. */
  deadline: number;
  index: number;
}

function isEarlier(a: Timed, b: Timed): boolean {
  return a.deadline < b.deadline || (a.deadline === b.deadline && a.number < b.number);
}

function put<T extends Timed>(list: T[], entry: T, index: number): void {
  list[index] = entry;
  entry.index = index;
}

/**
 * Many deadlines on one timer, since a timer for each would cost more than a call does. The timer is left alone when
 * an entry leaves, and looks for the next deadline when it fires. Only then are new entries sorted into the binary
 * heap, since most have left by that time.
 */
export class Deadlines<T extends Timed> {
  readonly #clock: Clock;
  readonly #onExpired: (entry: T) => void;
  readonly #timer: Timer;
  readonly #heap: T[] = [];
  readonly #unsorted: T[] = [];
  #timerAt = Infinity;

  constructor(clock: Clock, onExpired: (entry: T) => void, options?: { readonly unref: boolean }) {
    this.#clock = clock;
    this.#onExpired = onExpired;
    this.#timer = createIoTimer(clock, (firedAt) => this.#expire(firedAt), options);
  }

  /** Sets or moves an entry's deadline. Infinity is none. */
  set(entry: T, deadline: number): void {
    this.delete(entry);
    if (deadline === Infinity) return;
    entry.deadline = deadline;
    put(this.#unsorted, entry, this.#unsorted.length);
    this.#setTimerFor(deadline);
  }

  delete(entry: T): void {
    const { index } = entry;
    if (index === NOT_TIMED) return;
    entry.index = NOT_TIMED;
    const isUnsorted = this.#unsorted[index] === entry;
    const last = (isUnsorted ? this.#unsorted : this.#heap).pop()!;
    if (last === entry) return;
    if (isUnsorted) put(this.#unsorted, last, index);
    else this.#place(last, index);
  }

  /** Clears the timer if no deadline is left, so that it does not keep the process alive. */
  releaseTimer(): void {
    if (this.#heap.length + this.#unsorted.length > 0) return;
    this.#timer.clear();
    this.#timerAt = Infinity;
  }

  #setTimerFor(deadline: number): void {
    if (deadline >= this.#timerAt) return;
    this.#timerAt = deadline;
    this.#timer.set(deadline - this.#clock.monotonic());
  }

  #expire(firedAt: number): void {
    // A platform timer may fire a moment before the clock reads its time.
    const now = Math.max(firedAt, this.#timerAt);
    for (let first = this.#earliest(); first && first.deadline <= now; first = this.#earliest()) {
      this.delete(first);
      this.#onExpired(first);
    }
    this.#timerAt = Infinity;
    this.#setTimerFor(this.#earliest()?.deadline ?? Infinity);
  }

  #earliest(): T | undefined {
    for (const entry of this.#unsorted.splice(0)) this.#place(entry, this.#heap.length);
    return this.#heap[0];
  }

  /** Puts an entry into the gap at `index`, once that has moved up or down to where the entry belongs. */
  #place(entry: T, index: number): void {
    const heap = this.#heap;
    while (index > 0) {
      const parent = (index - 1) >> 1;
      if (!isEarlier(entry, heap[parent]!)) break;
      put(heap, heap[parent]!, index);
      index = parent;
    }
    for (let child = 2 * index + 1; child < heap.length; child = 2 * index + 1) {
      if (child + 1 < heap.length && isEarlier(heap[child + 1]!, heap[child]!)) child++;
      if (!isEarlier(heap[child]!, entry)) break;
      put(heap, heap[child]!, index);
      index = child;
    }
    put(heap, entry, index);
  }
}
