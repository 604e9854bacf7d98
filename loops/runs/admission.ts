import { askForPlace, freePlace, type LimitedLoop } from './places.js';
import type { Timetable } from '../timetables/timetable.js';

/** @internal What starts a run, or with `end` ends the loop. A `request` is a call of `runNow()`. */
export type Cause = 'end' | 'signal' | 'request' | 'resume' | 'slot';

/** @internal How a callback loop stands between two runs. */
export interface Standing {
  readonly now: number;
  readonly isBlocked: boolean;
  /** Whether the wait that its timetable asked for has passed. */
  readonly isDue: boolean;
  readonly isResumed: boolean;
  readonly isRequested: boolean;
}

/** @internal Applies `runsAtOnce` to one start of a callback loop, and remembers what its wait for a place has put off. */
export class Admission {
  /** Whether a `resume()` is what waits. */
  isResumed = false;
  readonly #loop: LimitedLoop;
  readonly #timetable: Timetable;
  readonly #wake: () => void;
  #queuedSince: number | undefined;

  constructor(loop: LimitedLoop, timetable: Timetable, wake: () => void) {
    this.#loop = loop;
    this.#timetable = timetable;
    this.#wake = wake;
  }

  get isWaiting(): boolean {
    return this.#queuedSince !== undefined;
  }

  /** Gives the cause that may go ahead. While the loop waits for a place, that can only be `runNow()`. */
  admit(
    cause: Cause | undefined,
    { now, isBlocked, isDue, isResumed, isRequested }: Standing,
  ): Cause | undefined {
    const timetable = this.#timetable;
    // A fixed schedule also wakes just to look at the clock.
    const isSlotDue = isDue && (!timetable.hasFixedSlots || timetable.nextAt <= now);
    const needsPlace = cause === 'signal' || cause === 'resume' || (cause === 'slot' && isSlotDue);
    this.isResumed = false;
    if (needsPlace && askForPlace(this.#loop, this.#wake)) return cause;
    if (needsPlace) this.#queuedSince ??= now;
    if (needsPlace && !isRequested) {
      this.isResumed = isResumed;
      return undefined;
    }
    if (needsPlace || cause === 'request') {
      // The run that was asked for needs no place. What waited for one asks again after it.
      freePlace(this.#loop);
      return 'request';
    }
    this.end(isBlocked);
    return cause;
  }

  /** The time as of which a fixed slot is taken, so that the wait for a place never makes it late. */
  withoutWait(now: number): number {
    if (this.#queuedSince === undefined || !this.#timetable.hasFixedSlots) return now;
    return Math.min(Math.max(this.#queuedSince, this.#timetable.nextAt), now);
  }

  /** The slot has been taken, and its run has the place. */
  noteTaken(): void {
    this.#queuedSince = undefined;
  }

  /** No run follows now. A cluster's timetable keeps the place that it has asked for, unless the loop is blocked. */
  end(isBlocked = false): void {
    this.#queuedSince = undefined;
    if (isBlocked || !this.#timetable.mayProceed) freePlace(this.#loop);
  }
}
