import { report } from '../lifecycle/emit.js';
import { CLOCK, CONTEXT, PAUSES, SETTINGS, SIGNALS } from '../lifecycle/keys.js';
import { Pauses } from '../lifecycle/pauses.js';
import { pendingRestarts } from '../lifecycle/pending-restarts.js';
import { requireRoom, Signals } from '../lifecycle/signals.js';
import type { Loop } from '../loop.js';
import { forgetKeptHold, passHold, ResumableLoop } from '../resumable-loop.js';
import { type AsyncContext, currentContext } from '../support/async-context.js';
import type { Timer } from '../time/clock.js';

/** @internal A member's next start: what it waits for, and the context, holds and early signals that it gets. */
export class NextStart {
  readonly #loop: Loop;
  readonly #owner: Loop;
  /** That of the member's last start, or else the one in which it was taken over. */
  #context: AsyncContext;
  /** What came while the member waited for its first start. Signals for a restart wait in the loop's own queue. */
  #signals: unknown[] | undefined;
  #isBeginning = false;
  #backoff: Timer | undefined;
  /** Since when, in epoch milliseconds, it has waited for its turn. */
  waitingSince: number | undefined;
  /** Since when, in epoch milliseconds, it has waited out a backoff. */
  backoffSince: number | undefined;

  constructor(loop: Loop, owner: Loop) {
    this.#loop = loop;
    this.#owner = owner;
    this.#context = pendingRestarts.get(loop) ?? currentContext();
  }

  get isRestart(): boolean {
    return pendingRestarts.has(this.#loop);
  }

  get isBackingOff(): boolean {
    return this.#backoff !== undefined;
  }

  /** Whether it waits, for its turn or for the end of a backoff. */
  get isDue(): boolean {
    return this.waitingSince !== undefined || this.isBackingOff;
  }

  markAsRestart(): void {
    pendingRestarts.set(this.#loop, this.#context);
  }

  waitForTurn(): void {
    this.#endBackoff();
    this.waitingSince ??= this.#owner[CLOCK].now();
  }

  backOff(ms: number, onOver: () => void): void {
    const owner = this.#owner;
    this.backoffSince = owner[CLOCK].now();
    this.#backoff = owner[CLOCK].createTimer(onOver, owner[SETTINGS]);
    this.#backoff.set(ms);
  }

  endWait(): void {
    this.#endBackoff();
    this.waitingSince = undefined;
  }

  /** Keeps a signal if the member waits for its first start, or earlier signals are still kept. Says whether it did. */
  takeEarlySignal(value: unknown): boolean {
    const awaitsFirstStart = this.waitingSince !== undefined && !this.#loop.isRunning() && !this.isRestart;
    if (!awaitsFirstStart && !this.#signals) return false;
    requireRoom(this.#loop, this.#signals?.length ?? 0);
    (this.#signals ??= []).push(value);
    return true;
  }

  begin(): void {
    const loop = this.#loop;
    const owner = this.#owner;
    this.endWait();
    const wasHeld = this.isRestart && loop[PAUSES]?.wasHeld === true;
    if (wasHeld || (this.isRestart && owner[PAUSES]?.isBlocking)) holdFromTheStart(loop, wasHeld);
    this.#isBeginning = true;
    try {
      this.#context.runInAsyncScope(() => loop.start());
    } finally {
      this.#isBeginning = false;
    }
    if (owner[PAUSES]?.isBlocking) passHold(loop);
    if (wasHeld && loop instanceof ResumableLoop) loop.hold();
    this.sendSignals();
  }

  /** The member has been started, by whomever. */
  onBegun(): void {
    const loop = this.#loop;
    this.#context = loop[CONTEXT]!;
    pendingRestarts.delete(loop);
    forgetKeptHold(loop);
    this.endWait();
  }

  /** Hands the early signals to a member that runs. During `begin` they wait, since its holds go first. */
  sendSignals(): void {
    if (this.#isBeginning) return;
    for (const value of this.#takeSignals()) this.#send(value);
  }

  /** The first start is called off. If the owner is restarted, the signals that waited for it wait on. */
  callOff(): void {
    for (const value of this.#takeSignals()) {
      if (value instanceof Error) report(this.#loop, value);
      else if (this.isRestart) this.#send(value);
    }
  }

  #endBackoff(): void {
    this.#backoff?.clear();
    this.#backoff = this.backoffSince = undefined;
  }

  #takeSignals(): unknown[] {
    const signals = this.#signals ?? [];
    this.#signals = undefined;
    return signals;
  }

  #send(value: unknown): void {
    try {
      Signals.of(this.#loop).send(value);
    } catch (error) {
      report(this.#loop, error);
    }
  }
}

/**
 * A hold reaches a loop after its start, so one that has failed tries its work once more. One that has not failed, or
 * that has kept signals, must do nothing under its hold.
 */
function holdFromTheStart(loop: Loop, isOwnHold: boolean): void {
  const triesOnceMore = loop.state === 'failed' && !loop[SIGNALS]?.isReady;
  if (triesOnceMore || !(loop instanceof ResumableLoop)) return;
  const pauses = Pauses.of(loop);
  pauses.isHeld = true;
  pauses.isGroupHold = !isOwnHold;
}
