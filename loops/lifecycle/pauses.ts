import { CLOCK, PAUSES, REFRESH, SETTINGS, SIGNALS, STOPPING } from './keys.js';
import { Deferred } from '../support/deferred.js';
import { added, NONE, without } from '../support/list.js';
import type { StoredSuspension } from '../records/store.js';
import type { Timer } from '../time/clock.js';
import type { Settings } from './settings.js';
import { Wait, type WaitingLoop } from './wait.js';

/** Timers know nothing of the wall clock being set, so the end of a suspension is checked at least this often. */
const CHECK_MS = 60_000;

/** @internal What pauses need from their loop. */
export interface PausableLoop extends WaitingLoop {
  readonly [SETTINGS]: Settings;
  readonly [SIGNALS]: { leave(waiter: Wait<unknown>): boolean; serve(): void } | undefined;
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
 * @internal A loop's pending pauses, its hold and its suspension. A pause from outside cannot be told from the body's own, so all
 * pauses end together, when the last has run out and there is no hold or suspension.
 */
export class Pauses {
  readonly #loop: PausableLoop;
  #pending: readonly Pause[] = NONE;
  #timer: Timer | undefined;
  #rest: Deferred | undefined;
  #suspensionTimer: Timer | undefined;
  /** A hold that is stored. No resume ends it. */
  suspension: StoredSuspension | undefined;
  /** When the last suspension ended, in epoch milliseconds. A loop that skips slots reads and resets this. */
  suspensionEnd: number | undefined;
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

  /** Whether the loop is held or suspended. */
  get isOnHold(): boolean {
    return this.isHeld || this.suspension !== undefined;
  }

  get isBlocking(): boolean {
    return this.isOnHold || this.#pending.length > 0;
  }

  /** Nothing is pending, remembered or awaited. */
  get isIdle(): boolean {
    return !this.isBlocking && !this.isResumed && !this.#rest && this.suspensionEnd === undefined;
  }

  /** The time until the pauses end by themselves. It is Infinity if they will not, or if none is pending. */
  get msLeft(): number {
    return this.isOnHold || !this.isPending ? Infinity : this.#latestEnd() - this.#loop[CLOCK].monotonic();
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

  /** Ends the hold and every pause, though not before a suspension ends. The caller refreshes the loop. */
  release(): void {
    this.isHeld = false;
    this.#timer?.clear();
    if (!this.suspension) this.#endAll(false);
    else for (const pause of this.#pending) pause.until = -Infinity;
  }

  /** Begins a suspension or replaces it. One whose time has passed ends the present one. */
  suspend(suspension: StoredSuspension): void {
    const loop = this.#loop;
    const msLeft = (suspension.until ?? Infinity) - loop[CLOCK].now();
    if (msLeft <= 0) return this.unsuspend(suspension.until);
    const wasSuspended = this.suspension !== undefined;
    this.suspension = suspension;
    this.#suspensionTimer ??= loop[CLOCK].createTimer(() => this.suspend(this.suspension!), loop[SETTINGS]);
    if (msLeft < Infinity) this.#suspensionTimer.set(Math.min(msLeft, CHECK_MS));
    else this.#suspensionTimer.clear();
    if (wasSuspended) return;
    this.isResumed = false;
    this.#timer?.clear();
    loop[REFRESH]();
  }

  /** Ends the suspension, and leaves the hold and the pauses as they are. */
  unsuspend(endedAt = this.#loop[CLOCK].now()): void {
    if (!this.suspension) return;
    this.#dropSuspension();
    this.suspensionEnd = endedAt;
    this.#loop[SIGNALS]?.serve();
    this.#reschedule();
    this.#loop[REFRESH]();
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
    this.#dropSuspension();
    this.release();
  }

  /** The loop has exited. */
  clear(): void {
    for (const pause of this.#pending) pause.resolve();
    this.#pending = NONE;
    this.cancel();
    this.rested();
  }

  #dropSuspension(): void {
    this.suspension = this.suspensionEnd = undefined;
    this.#suspensionTimer?.clear();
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
    const ms = this.isOnHold || !this.isPending ? Infinity : (exactMs ?? this.#latestEnd() - now);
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
