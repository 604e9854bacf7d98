import { BatchedTimer } from './batched-timer.js';
import { type Clock, isTimeReal, systemClock, type Timer } from './clock.js';

/** @internal A timer that can say how long it has to go. */
export interface WaitTimer {
  /**
   * The milliseconds until it fires, or below zero once it has. It is NaN if the timer is cleared, and under fake
   * timers, which the monotonic clock may not follow.
   */
  readonly msLeft: number;
  /** As `Timer.set`. `now` is a fresh reading of the wall clock. */
  set(ms: number, now: number): void;
  clear(): void;
}

/** @internal The timer for a loop's waits between runs. It may pass `callback` a recent reading of the wall clock. */
export function createWaitTimer(clock: Clock, callback: (now?: number) => void, unref: boolean): WaitTimer {
  const isNode = globalThis.process?.getBuiltinModule !== undefined;
  return clock === systemClock && isNode
    ? new BatchedTimer(callback, unref)
    : new ClockTimer(clock, callback, unref);
}

class ClockTimer implements WaitTimer {
  readonly #clock: Clock;
  readonly #timer: Timer;
  #endsAt = NaN;

  constructor(clock: Clock, callback: () => void, unref: boolean) {
    this.#clock = clock;
    this.#timer = clock.createTimer(() => callback(), { unref });
  }

  get msLeft(): number {
    return this.#endsAt - this.#clock.monotonic();
  }

  set(ms: number): void {
    this.#endsAt = this.#clock === systemClock && !isTimeReal() ? NaN : this.#clock.monotonic() + ms;
    this.#timer.set(ms);
  }

  clear(): void {
    this.#endsAt = NaN;
    this.#timer.clear();
  }
}
