import type { Clock, Timer } from '../../loops/index.js';
import { createIoTimer } from '../session/timing/io-timer.js';

/** After this long without calls, what was learnt from earlier ones says nothing about the next. */
const IDLE_MS = 10;
/** A worker that has begun none of its calls for this long is in a long one. */
const LATE_MS = 25;
/** A program with more names than this makes them up as it goes, so they say nothing about a call's length. */
const MAX_NAMES = 64;

/** A call, as the pacer sees it. */
export interface PacedCall {
  readonly name: string;
}

/**
 * Decides how many calls a worker may have that it is not known to have begun. The number starts at one, grows while
 * calls wait for it, and never passes the pace that the worker reports. That pace is only known to hold for the
 * kinds of call that were part of it, so a call with any other name is on trial: none is handed over behind it.
 */
export class Pacer {
  readonly #clock: Clock;
  readonly #timer: Timer;
  readonly #quickNames = new Set<string>();
  #onTrial: PacedCall | undefined;
  /** The name that was last on trial. A fall of the pace is put down to it. */
  #newestName: string | undefined;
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
    return this.#notBegun < this.#allowed && !this.#onTrial;
  }

  /** Whether the worker has begun every call that it has. */
  get hasBegunAll(): boolean {
    return this.#notBegun === 0;
  }

  /** A call with this name has turned out to be long. */
  distrust(name: string): void {
    if (this.#quickNames.size < MAX_NAMES) this.#quickNames.delete(name);
  }

  setPace(pace: number): void {
    if (pace < this.#pace && this.#newestName !== undefined) this.distrust(this.#newestName);
    this.#newestName = undefined;
    this.#pace = pace;
    this.#allowed = Math.min(this.#allowed, pace);
  }

  onHanded(call: PacedCall): void {
    if (!this.#quickNames.has(call.name) && this.#quickNames.size < MAX_NAMES) this.#onTrial = call;
    if (++this.#notBegun === 1) {
      if (this.#allowed > 1 && this.#clock.monotonic() - this.#idleSince >= IDLE_MS) this.#allowed = 1;
    } else if (!this.#isWatching) this.#watch();
  }

  /** A call has begun, or never will. `areMoreWaiting` says whether the limit is what holds calls back. */
  onBegun(call: PacedCall, areMoreWaiting: boolean): void {
    if (call === this.#onTrial) {
      this.#onTrial = undefined;
      if (this.#pace > 1) this.#quickNames.add((this.#newestName = call.name));
    }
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
