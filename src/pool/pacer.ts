import type { Clock, Timer } from '../../loops/index.js';
import { createIoTimer } from '../session/io-timer.js';

/** After this long without calls, what was learnt from earlier ones says nothing about the next. */
const IDLE_MS = 10;
/** A worker that has begun none of its calls for this long is in a long one. */
const LATE_MS = 25;

/**
 * Decides how many calls a worker may have that it is not known to have begun. The number starts at one, grows while
 * calls wait for it, and never passes the pace that the worker reports.
 */
export class Pacer {
  readonly #clock: Clock;
  readonly #timer: Timer;
  #pace = 1;
  #allowed = 1;
  #notBegun = 0;
  #idleSince = 0;
  #isWatching = false;
  #hasMoved = false;

  /** `onLate` is called when calls have been handed over and are now stuck behind a long one. */
  constructor(clock: Clock, onLate: () => void) {
    this.#clock = clock;
    this.#timer = createIoTimer(clock, () => this.#check(onLate), { unref: true });
  }

  get hasRoom(): boolean {
    return this.#notBegun < this.#allowed;
  }

  setPace(pace: number): void {
    this.#pace = pace;
    this.#allowed = Math.min(this.#allowed, pace);
  }

  onHanded(): void {
    if (++this.#notBegun === 1) {
      if (this.#allowed > 1 && this.#clock.monotonic() - this.#idleSince >= IDLE_MS) this.#allowed = 1;
    } else if (!this.#isWatching) this.#watch();
  }

  /** A call has begun, or never will. `areMoreWaiting` says whether the limit is what holds calls back. */
  onBegun(areMoreWaiting: boolean): void {
    this.#hasMoved = true;
    if (areMoreWaiting && this.#allowed < this.#pace) this.#allowed++;
    if (--this.#notBegun === 0 && this.#allowed > 1) this.#idleSince = this.#clock.monotonic();
  }

  close(): void {
    this.#timer.clear();
  }

  #watch(): void {
    this.#isWatching = true;
    this.#hasMoved = false;
    this.#timer.set(LATE_MS);
  }

  #check(onLate: () => void): void {
    this.#isWatching = false;
    if (this.#notBegun < 2) return;
    if (this.#hasMoved) return this.#watch();
    this.#allowed = 1;
    onLate();
  }
}
