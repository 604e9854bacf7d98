import { CLOCK, PAUSES, REFRESH, SETTINGS, SIGNALS, STOPPING } from './keys.js';
import { Deferred } from '../support/deferred.js';
import { added, NONE, without } from '../support/list.js';
import type { Timer } from '../time/clock.js';
import type { Settings } from './settings.js';
import { Wait, type WaitingLoop } from './wait.js';

/** @internal What pauses need from their loop. */
export interface PausableLoop extends WaitingLoop {
  readonly [SETTINGS]: Settings;
  readonly [SIGNALS]: { leave(waiter: Wait<unknown>): boolean } | undefined;
  [PAUSES]: Pauses | undefined;
  [REFRESH](): void;
}

export class Pause extends Wait<void> {
  /** When it runs out, on the monotonic clock. */
  until = 0;
  /** The `waitSignal` that races it. It is told of the end directly, so that no signal can come between. */
  waiter: Wait<unknown> | undefined;
}

/**
 * @internal A loop's pending pauses and its hold. A pause from outside cannot be told from the body's own, so all
 * pauses end together, when the last has run out and there is no hold.
 */
export class Pauses {
  readonly #loop: PausableLoop;
  #pending: readonly Pause[] = NONE;
  #timer: Timer | undefined;
  #rest: Deferred | undefined;
  isHeld = false;
  /** The hold is one that a group passed on, so it ends with the group's. */
  isGroupHold = false;
  /** The loop ended under a hold of its own. Its group reads and resets this. */
  wasHeld = false;
  /** `resume()` was called when there was no pause or hold to end, so the next pause returns at once. */
  isResumed = false;

  constructor(loop: PausableLoop) {
    this.#loop = loop;
  }

  static of(loop: PausableLoop): Pauses {
    return (loop[PAUSES] ??= new Pauses(loop));
  }

  get isPending(): boolean {
    return this.#pending.length > 0;
  }

  get isBlocking(): boolean {
    return this.isHeld || this.#pending.length > 0;
  }

  /** Nothing is pending, remembered or awaited. */
  get isIdle(): boolean {
    return !this.isBlocking && !this.isResumed && !this.#rest;
  }

  /** The time until the pauses end by themselves. It is Infinity if they will not, or if none is pending. */
  get msLeft(): number {
    return this.isHeld || !this.isPending ? Infinity : this.#latestEnd() - this.#loop[CLOCK].monotonic();
  }

  /** Resolves when the loop next pauses or exits. */
  get nextRest(): Promise<void> {
    return (this.#rest ??= new Deferred()).promise;
  }

  /** Resolves `nextRest`. */
  rested(): void {
    this.#rest?.resolve();
    this.#rest = undefined;
  }

  pause(ms: number): Promise<void> {
    const loop = this.#loop;
    const pause = new Pause();
    if (loop[STOPPING]) {
      pause.cancel(loop);
    } else if (this.isResumed) {
      this.isResumed = false;
      pause.wake(loop);
    } else {
      const now = loop[CLOCK].monotonic();
      pause.until = now + ms;
      this.#pending = added(this.#pending, pause);
      this.#reschedule(now, this.#pending.length === 1 ? ms : undefined);
      if (ms <= 0 && !this.isPending) this.rested();
      loop[REFRESH]();
    }
    return pause.promise;
  }

  hold(): void {
    this.isHeld = true;
    this.isGroupHold = false;
    this.isResumed = false;
    this.#timer?.clear();
    this.#loop[REFRESH]();
  }

  /** Ends the hold and leaves the pauses to run out. The caller refreshes the loop. */
  lift(): void {
    if (!this.isHeld) return;
    this.isHeld = false;
    this.#reschedule();
  }

  /** Ends every pause and the hold. The caller refreshes the loop. */
  release(): void {
    this.isHeld = false;
    this.#timer?.clear();
    this.#endAll(false);
  }

  /** The pending pause with this promise, unless a `waitSignal` has it already. */
  find(promise: unknown): Pause | undefined {
    for (const pause of this.#pending) if (pause.promise === promise && !pause.waiter) return pause;
    return undefined;
  }

  /** Takes one pause away, since a signal won against it. The caller refreshes the loop. */
  drop(pause: Pause): void {
    this.#pending = without(this.#pending, pause);
    pause.resolve();
    this.#reschedule();
  }

  /** The loop is stopping. */
  cancel(): void {
    this.wasHeld ||= this.isHeld && !this.isGroupHold;
    this.isResumed = false;
    this.release();
  }

  /** The loop has exited. */
  clear(): void {
    for (const pause of this.#pending) pause.resolve();
    this.#pending = NONE;
    this.cancel();
    this.rested();
  }

  #latestEnd(): number {
    let end = -Infinity;
    for (const pause of this.#pending) end = Math.max(end, pause.until);
    return end;
  }

  /**
   * Sets the timer for the end of the pauses, or ends them if they have run out. A lone pause passes its length as
   * `exactMs`, because a timer is reused only for the very same length, and a subtraction would round it.
   */
  #reschedule(now = this.#loop[CLOCK].monotonic(), exactMs?: number): void {
    const loop = this.#loop;
    const ms = this.isHeld || !this.isPending ? Infinity : (exactMs ?? this.#latestEnd() - now);
    if (ms > 0 && ms < Infinity) {
      this.#timer ??= loop[CLOCK].createTimer(this.#onTimer.bind(this), loop[SETTINGS]);
      this.#timer.set(ms);
      return;
    }
    this.#timer?.clear();
    if (ms <= 0) this.#endAll(false);
  }

  #onTimer(): void {
    this.#endAll(true);
    this.#loop[REFRESH]();
  }

  #endAll(byTimer: boolean): void {
    const loop = this.#loop;
    const pauses = this.#pending;
    if (pauses.length === 0) return;
    this.#pending = NONE;
    for (const pause of pauses) {
      const { waiter } = pause;
      if (waiter && loop[SIGNALS]!.leave(waiter)) {
        if (byTimer) waiter.resolve(undefined);
        else waiter.wake(loop, undefined);
      }
      if (byTimer) pause.resolve();
      else pause.wake(loop);
    }
  }
}
