import type { DateTime } from 'luxon';
import { inContextOf } from './lifecycle/context.js';
import { isObserved } from './lifecycle/emit.js';
import {
  ACCEPT,
  CLOCK,
  CONTEXT,
  ENTER,
  EXIT,
  HALT,
  LAUNCH,
  NEXT_RUN,
  PAUSES,
  REFRESH,
  RUNNER,
  SETTINGS,
  SIGNALS,
  STATS,
  STOPPING,
  STORAGE,
} from './lifecycle/keys.js';
import { isUp } from './lifecycle/readiness.js';
import type { Failure } from './loop.js';
import { type StartedRun, type LoopCallback, LoopRun } from './runs/run.js';
import { DONE, LAST, type RunOutcome, recordEnd, recordStart } from './runs/run-outcome.js';
import { type CallbackLoopOptions, Runner } from './runs/runner.js';
import type { LoopStorage } from './records/storage.js';
import { Admission, type Cause } from './runs/admission.js';
import { callTry } from './runs/call-try.js';
import { chooseRunner } from './runs/choose-runner.js';
import { freePlace, isLimited } from './runs/places.js';
import { JUMP_MS, nextRunOf, type Timetable } from './timetables/timetable.js';
import { ResumableSignalLoop } from './signal-loop.js';
import type { Stopping } from './lifecycle/stopping.js';
import { together } from './support/channel.js';
import { Deferred } from './support/deferred.js';
import { DIAGNOSE, type Finding } from './supervision/health-hooks.js';
import { findSlow } from './supervision/health-runs.js';
import { createWaitTimer, type WaitTimer } from './time/wait-timer.js';
import { soon } from './time/turn.js';
import { Pauses } from './lifecycle/pauses.js';

/** @internal The keys of the members through which a subclass changes its schedule. */
export const TIMETABLE = Symbol('timetable');
/** @internal */
export const RESCHEDULE = Symbol('reschedule');

/**
 * - `off`: the loop is not running.
 * - `busy`: it is opening its record, or a run is in flight.
 * - `waiting`: it is between runs, and waits for its timer or for a call from outside.
 * - `woken`: it is between runs, and a call of `#step` is queued.
 * - `resumed`: as `woken`, but `resume()` was the cause, which may start a run.
 */
type Phase = 'off' | 'busy' | 'waiting' | 'woken' | 'resumed';

/**
 * The base of the loops that take a callback, whose runs never overlap. Signals are
 * taken in order between runs: `true` ends the loop, an Error fails it, and any other starts a run.
 */
// This is a state machine rather than an async `while`, so that a synchronous run allocates no promise.
export abstract class CallbackLoop extends ResumableSignalLoop {
  readonly #callback: LoopCallback<this>;
  readonly #timetable: Timetable;
  #runner: Runner | undefined;
  #timer!: WaitTimer;
  /** The asynchronous run in flight, which a stop may have to cancel. */
  #run: LoopRun | undefined;
  #phase: Phase = 'off';
  #count = 0;
  /** Whether the wait that the timetable asked for has passed. */
  #isDue = false;
  /** Whether a pause or hold, other than a suspension, was in force at any time since the last step. */
  #wasBlocked = false;
  /** The promise of a `runNow()` whose run has not begun. */
  #runRequest: Deferred | undefined;
  /** The promise that `loop()` returned. It exists only if a subclass calls `super.loop()`. */
  #body: Deferred | undefined;
  /** Set while the loop runs below a `runsAtOnce`. */
  #admission: Admission | undefined;
  /** A change of the timetable that waits for the end of the `busy` phase. */
  #change: ((now: number) => void) | undefined;

  /** @internal */
  constructor(callback: unknown, name: string, timetable: Timetable, options: CallbackLoopOptions<never>) {
    // A spread with a property after it would give each object a shape of its own, which makes a start much slower.
    super(Object.assign({}, options, { name }));
    this.#callback = callback as LoopCallback<this>;
    this.#timetable = timetable;
    this.#runner = chooseRunner(this, name, timetable, options);
  }

  /**
   * Runs the callback off the schedule: now, or after the run in flight, and also while paused or held. Calls
   * that wait together share one run. Resolves when that run or the loop has ended; never rejects.
   */
  runNow(): Promise<void> {
    if (!this.isRunning() || this[STOPPING]) return Promise.resolve();
    this.#runRequest ??= new Deferred();
    if (this.#run) this.#runner?.waivePlace();
    this.#wake();
    return this.#runRequest.promise;
  }

  /** Ends every pause and hold. Unless this is a cron or one-time loop, it also ends the wait for the next run. */
  override resume(): Promise<void> {
    if (this.#timetable.runsOnResume && isUp(this) && !this[PAUSES]?.isBlocking) return this.runNow();
    if (this.#phase === 'busy' || this.#phase === 'off') return super.resume();
    // Between runs the resume takes effect now. If it were remembered, it would end the next pause at once.
    const pauses = Pauses.of(this);
    const rest = pauses.nextRest;
    this.#wake();
    this.#phase = 'resumed';
    pauses.release();
    this.#showWaiting();
    return rest;
  }

  protected override loop(): Promise<void> {
    const body = (this.#body = new Deferred());
    this.#open();
    return body.promise;
  }

  /** @internal */
  get [RUNNER](): Runner {
    return (this.#runner ??= new Runner(this, this.#timetable, {}));
  }

  /** @internal */
  get [STORAGE](): LoopStorage | undefined {
    return this.#runner?.storage;
  }

  /** @internal */
  get [TIMETABLE](): Timetable {
    return this.#timetable;
  }

  /** @internal Calls `change` between runs, and goes on by the changed timetable. It replaces one that still waits. */
  [RESCHEDULE](change: (now: number) => void): void {
    this.#change = change;
    if (this.#phase === 'busy') return;
    if (this.#phase === 'off') return this.#applyChange();
    // As in `#step`, events wait until the change is complete.
    together(() => {
      this.#followWallClock(this[CLOCK].now());
      this.#applyChange();
      this.#setTimer(this[CLOCK].now());
      if (this.#isDue || this.#admission?.isWaiting) this.#wake();
    });
  }

  /** @internal */
  [DIAGNOSE](): Finding | undefined {
    const runner = this.#runner;
    if (!runner || runner.attempts.timeoutMs === Infinity)
      return findSlow(this, (time) => this.#timetable.periodAt(time));
    return runner.isAwaitingCluster ? undefined : runner.attempts.overdue;
  }

  /** @internal Decides from a callback's return value how its run ended. */
  [ACCEPT](result: unknown): RunOutcome {
    return result === true ? LAST : DONE;
  }

  /** @internal */
  override [HALT](graceMs?: number): Stopping | undefined {
    const known = this[STOPPING];
    const stopping = super[HALT](graceMs);
    if (known) return stopping;
    stopping?.expired.subscribe((error) =>
      inContextOf(this, () => this.#run && LoopRun.cancel(this.#run, error)),
    );
    return stopping;
  }

  /** @internal */
  override [LAUNCH](): void {
    if (this.loop === CallbackLoop.prototype.loop) this.#open();
    else super[LAUNCH](false);
  }

  /** @internal */
  override [EXIT](failure?: Failure): void {
    this.#runRequest?.resolve();
    this.#runRequest = undefined;
    super[EXIT](failure);
  }

  /** @internal */
  override [REFRESH](): void {
    if (this.#phase === 'busy' || this.#phase === 'off') return;
    this.#wasBlocked ||= this[PAUSES]?.isHeld === true || this[PAUSES]?.isPending === true;
    this.#wake();
    this.#showWaiting();
  }

  /** @internal */
  override [NEXT_RUN](): DateTime | undefined {
    const pauses = this[PAUSES];
    const now = this[CLOCK].now();
    this.#followWallClock(now);
    return nextRunOf(this.#timetable, pauses?.isPending ? now + pauses.msLeft : -Infinity);
  }

  #open(): void {
    this.#phase = 'busy';
    this.#timer = createWaitTimer(this[CLOCK], this.#onTimer.bind(this), this[SETTINGS].unref);
    this.#count = 0;
    this.#wasBlocked = false;
    const runner = this.#runner;
    if (runner?.attempts.stuck) return this.#close({ error: runner.attempts.stuck });
    const enter = (): void => {
      this.#applyChange();
      this.#setTimer(this[CLOCK].now());
      this.#phase = 'waiting';
      this.#step();
    };
    if (!runner) this.#timetable.begin(this[CLOCK].now(), undefined);
    const opening = runner?.open(() => this.#onTimer());
    if (opening) opening.then(enter, (error: unknown) => this.#close({ error }));
    else enter();
  }

  #applyChange(): void {
    // A subscriber to a `missed` event may ask for another change during this one.
    for (let change; (change = this.#change);) {
      this.#change = undefined;
      together(() => change(this[CLOCK].now()));
      if (this.#phase !== 'off') this.#runner?.noteReschedule();
    }
  }

  /** Sets the timer for the wait that the timetable asks for. */
  #setTimer(now: number): void {
    const ms = this.#timetable.isOver ? 0 : this.#timetable.wait(now);
    this.#isDue = ms <= 0;
    if (ms <= 0 || ms === Infinity) this.#timer.clear();
    else this.#timer.set(ms, now);
  }

  #followWallClock(now: number): void {
    const msLeft = this.#timer?.msLeft;
    if (Number.isFinite(msLeft)) this.#timetable.followWallClock?.(now, msLeft);
  }

  #onTimer(recent?: number): void {
    this.#isDue = true;
    if (this.#phase === 'waiting') this.#step(recent);
  }

  /** Queues the next step. It is not taken at once, because the caller may be another loop's callback. */
  #wake(): void {
    if (this.#phase !== 'waiting') return;
    this.#phase = 'woken';
    soon(this[CLOCK], () => this.#step());
  }

  #showWaiting(): void {
    this[ENTER](this[PAUSES]?.isOnHold ? 'held' : 'paused');
  }

  /** Whatever woke the loop, its runs have the asynchronous context of its start. */
  #step(recent?: number): void {
    this[CONTEXT]!.runInAsyncScope(this.#takeStep, this, recent);
  }

  /**
   * `recent` is the time at which the run of another loop has just ended. Using it spares a reading of the clock. It
   * leaves out the time that subscribers took since, so a loop that has subscribers reads the clock anyway.
   */
  #takeStep(recent?: number): void {
    const isHeard = isObserved(this);
    const now = isHeard || recent === undefined ? this[CLOCK].now() : recent;
    // Events are held back until the decision is complete, since a subscriber may call back into the loop.
    const started = isHeard ? together(this.#decide.bind(this, now)) : this.#decide(now);
    if (started) this.#execute(started);
  }

  /** Decides what comes next between runs: the loop ends, a run begins, or the loop waits. */
  #decide(now: number): StartedRun | void {
    if (this[STOPPING]) return this.#close();
    const pauses = this[PAUSES];
    const timetable = this.#timetable;
    const isBlocked = pauses?.isBlocking === true;
    if (isLimited(this)) this.#admission ??= new Admission(this, timetable, () => this.#wake());
    const admission = this.#admission;
    const isResumeWaiting = admission?.isResumed === true && !isBlocked;
    const wasResumed = this.#phase === 'resumed' || pauses?.isResumed === true || isResumeWaiting;
    const isResumed = wasResumed && !timetable.hasFixedSlots && !pauses?.suspension;
    this.#phase = 'waiting';
    if (pauses) this.#followPauses(pauses, now, isResumed);

    let cause = this.#findCause(isBlocked, isResumed);
    if (admission) {
      const isRequested = this.#runRequest !== undefined;
      cause = admission.admit(cause, { now, isBlocked, isDue: this.#isDue, isResumed, isRequested });
    }
    // In a cluster, a run must first get the turn. A signal that ends the loop needs none.
    if (timetable.mayProceed?.(cause === 'signal' || cause === 'request', isBlocked) === false)
      return this.#showWaiting();
    if (cause === 'end') {
      const signal = this[SIGNALS]!.take();
      return this.#close(signal === true ? undefined : { error: signal });
    }
    if (cause === 'slot') {
      const slot = this.#takeSlot(now);
      if (slot !== undefined) return this.#begin(now, slot, undefined);
    } else if (cause) {
      return this.#beginOffSchedule(now, cause);
    }
    if (timetable.isOver && !admission?.isWaiting) return this.#close();
    this.#showWaiting();
  }

  /** Gives up the slots that have come due under a pause, a hold or a suspension. */
  #followPauses(pauses: Pauses, now: number, isResumed: boolean): void {
    const timetable = this.#timetable;
    const isBlocked = pauses.isHeld || pauses.isPending;
    const suspendedUntil = pauses.suspension ? (pauses.suspension.until ?? Infinity) : pauses.suspensionEnd;
    pauses.isResumed = false;
    pauses.suspensionEnd = undefined;
    if (!isResumed) pauses.rested();
    if (timetable.skip && (isBlocked || this.#wasBlocked)) {
      timetable.skip(now);
      this.#setTimer(now);
    } else if (timetable.skip && suspendedUntil !== undefined) {
      // A slot that falls on the very end of the suspension runs.
      timetable.skip(Math.min(now, suspendedUntil - 1), true);
      this.#setTimer(now);
    }
    this.#wasBlocked = isBlocked;
  }

  #findCause(isBlocked: boolean, isResumed: boolean): Cause | undefined {
    const signals = this[SIGNALS]?.isReady ? this[SIGNALS] : undefined;
    const isSlotDue = this.#isDue && !isBlocked;
    if (signals?.isNextFinal) return 'end';
    if (isSlotDue && this.#timetable.hasUnfinished) return 'slot';
    if (signals) return 'signal';
    if (this.#runRequest) return 'request';
    if (isResumed) return 'resume';
    return isSlotDue ? 'slot' : undefined;
  }

  #takeSlot(now: number): number | undefined {
    const timetable = this.#timetable;
    if (!timetable.hasFixedSlots && Math.abs(now - timetable.nextAt) >= JUMP_MS) this.#followWallClock(now);
    const slot = timetable.take(this.#admission?.withoutWait(now) ?? now);
    this.#admission?.noteTaken();
    if (slot !== undefined) return slot;
    this.#admission?.end();
    this.#setTimer(now);
    return undefined;
  }

  #beginOffSchedule(now: number, cause: Cause): StartedRun {
    const asked = cause === 'request' ? this.#runRequest : undefined;
    if (asked) this.#runRequest = undefined;
    this.#timetable.interrupt?.(this.#admission?.withoutWait(now) ?? now);
    return this.#begin(now, undefined, cause === 'signal' ? this[SIGNALS]!.take() : undefined, asked);
  }

  #begin(now: number, slot: number | undefined, payload: unknown, asked?: Deferred): StartedRun {
    this.#phase = 'busy';
    const run = new LoopRun(this, ++this.#count, slot ?? now, payload, slot !== undefined);
    recordStart(this, run, now);
    return { run, slot, asked };
  }

  #execute(started: StartedRun): void {
    const { run, slot } = started;
    if (this.#runner?.mustPrepare) {
      void this.#finishAsync(started);
      return;
    }

    let result: unknown;
    try {
      result = this.#call(run);
    } catch (error) {
      result = Promise.reject(error);
    }
    if (result instanceof Promise || (LoopRun.savesOf(run) ?? LoopRun.stepsOf(run) ?? started.asked)) {
      void this.#finishAsync(started, Promise.resolve(result));
      return;
    }
    if (this.#admission) freePlace(this);
    const outcome = this[ACCEPT](result);
    const end = this[CLOCK].now();
    this.#timetable.ended(end, slot, outcome.kind === 'failed');
    recordEnd(this, run, Math.max(end - this[STATS].startedAt, 0), outcome);
    if (outcome.kind === 'done') this.#afterRun(end);
    else void this.#recover(outcome);
  }

  #call(run: LoopRun): unknown {
    return callTry(this, run, this.#callback, this.#timetable.takesResult === true);
  }

  /** Finishes a run that is asynchronous, saves a checkpoint, has a timeout or store, or has thrown. */
  async #finishAsync(started: StartedRun, firstTry?: Promise<unknown>): Promise<void> {
    const { run, asked } = started;
    this.#run = run;
    const clock = this[CLOCK];
    const began = clock.monotonic() - Math.max(clock.now() - this[STATS].startedAt, 0);
    const accept = (result: unknown): RunOutcome => this[ACCEPT](result);
    const outcome = await this[RUNNER].complete(started, () => this.#call(run), accept, firstTry);
    this.#run = undefined;
    freePlace(this);
    recordEnd(this, run, clock.monotonic() - began, outcome);
    if (outcome.kind === 'done' || (outcome.kind === 'cancelled' && !this[STOPPING]))
      this.#afterRun(clock.now());
    else await this.#recover(outcome);
    asked?.resolve();
  }

  async #recover(outcome: RunOutcome): Promise<void> {
    if (!('error' in outcome)) return this.#close();
    const failure = outcome.kind === 'stuck' ? outcome : await this[RUNNER].recover(outcome.error);
    if (failure) this.#close(failure);
    else this.#afterRun(this[CLOCK].now());
  }

  #afterRun(now: number): void {
    if (this.#change) this.#applyChange();
    this.#setTimer(now);
    this.#phase = 'waiting';
    const needsStep = this.#wasBlocked || this[PAUSES]?.isIdle === false || this[SIGNALS]?.isReady === true;
    if (this.#isDue || needsStep || (this[STOPPING] ?? this.#runRequest)) this.#wake();
    if (!this.#isDue) this.#showWaiting();
  }

  #close(failure?: Failure): void {
    this.#phase = 'off';
    this.#timer.clear();
    this.#admission = undefined;
    freePlace(this);
    this.#applyChange();
    const body = this.#body;
    this.#body = undefined;
    void Promise.resolve(this.#runner?.close(failure) ?? failure).then((failed) => {
      if (!body) this[EXIT](failed);
      else if (failed) body.reject(failed.error);
      else body.resolve();
    });
  }
}
