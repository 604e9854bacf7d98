import type { DateTime } from 'luxon';
import { isObserved } from './lifecycle/emit.js';
import {
  ACCEPT,
  CLOCK,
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
} from './lifecycle/keys.js';
import type { Failure } from './loop.js';
import { type Begun, type LoopCallback, LoopRun } from './runs/run.js';
import { DONE, LAST, type Outcome, recordEnd, recordStart } from './runs/outcome.js';
import { type CallbackLoopOptions, Runner } from './runs/runner.js';
import { toRunner } from './runs/runners.js';
import { nextRunOf, type Timetable } from './runs/timetable.js';
import { ResumableSignalLoop } from './signal-loop.js';
import type { Stopping } from './lifecycle/stopping.js';
import { together } from './support/channel.js';
import { Deferred, isThenable } from './support/deferred.js';
import type { Timer } from './time/clock.js';
import { soon } from './time/turn.js';
import { Pauses } from './lifecycle/pauses.js';

/**
 * What `GenericLoop`, `PeriodicLoop` and `CronLoop` share: a callback whose runs never overlap. Signals are
 * taken in order between runs: `true` ends the loop, an Error fails it, and any other starts a run.
 */
// A state machine rather than an async `while`, so that a sync tick costs no promise.
export abstract class CallbackLoop extends ResumableSignalLoop {
  readonly #callback: LoopCallback<this>;
  readonly #table: Timetable;
  #runner: Runner | undefined;
  #timer: Timer | undefined;
  /** The run in flight, for a stop to cancel. A sync run is over before any could. */
  #run: LoopRun | undefined;
  /** The last three are between runs. In the last two, the next step is on its way. */
  #phase: 'off' | 'busy' | 'between' | 'woken' | 'resumed' = 'off';
  #count = 0;
  #isDue = false;
  #wasBlocked = false;
  /** A `runNow()` that has not begun. */
  #asked: Deferred | undefined;
  /** Set if a subclass awaits `super.loop()`. */
  #body: Deferred | undefined;

  /** @internal */
  constructor(callback: unknown, name: string, table: Timetable, options: CallbackLoopOptions<never>) {
    super({ ...options, name });
    this.#callback = callback as LoopCallback<this>;
    this.#table = table;
    this.#runner = toRunner(this, name, table, options);
  }

  /**
   * Runs the callback off the schedule: now, or after the run in flight, and also while paused or held. Calls
   * that wait together share one run. Resolves when that run or the loop has ended; never rejects.
   */
  runNow(): Promise<void> {
    if (!this.isRunning() || this[STOPPING]) return Promise.resolve();
    this.#asked ??= new Deferred();
    this.#wake();
    return this.#asked.promise;
  }

  /** Ends every pause and hold. Unless this is a cron loop, it also ends the wait for the next run. */
  override resume(): Promise<void> {
    if (this.#table.runsOnResume && !this[PAUSES]?.isBlocking) return this.runNow();
    if (this.#phase === 'busy' || this.#phase === 'off') return super.resume();
    // Between runs it is not remembered, or it would use up a pause from outside.
    const pauses = Pauses.of(this);
    const rest = pauses.nextRest;
    this.#wake();
    this.#phase = 'resumed';
    pauses.release();
    this.#rest();
    return rest;
  }

  protected override loop(): Promise<void> {
    const body = (this.#body = new Deferred());
    this.#open();
    return body.promise;
  }

  /** @internal */
  get [RUNNER](): Runner {
    return (this.#runner ??= new Runner(this, this.#table, {}));
  }

  /** @internal Judges what a run returned. */
  [ACCEPT](result: unknown): Outcome {
    return result === true ? LAST : DONE;
  }

  /** @internal */
  override [HALT](graceMs?: number): Stopping | undefined {
    const known = this[STOPPING];
    const stopping = super[HALT](graceMs);
    if (!known) stopping?.expired.subscribe((error) => this.#run && LoopRun.cancel(this.#run, error));
    return stopping;
  }

  /** @internal */
  override [LAUNCH](): void {
    if (this.loop === CallbackLoop.prototype.loop) this.#open();
    else super[LAUNCH](false);
  }

  /** @internal */
  override [EXIT](failure?: Failure): void {
    this.#asked?.resolve();
    this.#asked = undefined;
    super[EXIT](failure);
  }

  /** @internal */
  override [REFRESH](): void {
    if (this.#phase === 'busy' || this.#phase === 'off') return;
    this.#wasBlocked ||= this[PAUSES]?.isBlocking === true;
    this.#wake();
    this.#rest();
  }

  /** @internal */
  override [NEXT_RUN](): DateTime | undefined {
    const pauses = this[PAUSES];
    return nextRunOf(this.#table, pauses?.isPending ? this[CLOCK].now() + pauses.msLeft : -Infinity);
  }

  #open(): void {
    this.#phase = 'busy';
    this.#count = 0;
    this.#wasBlocked = false;
    const runner = this.#runner;
    if (runner?.stuck) return this.#close({ error: runner.stuck });
    const enter = (): void => {
      this.#plan(this[CLOCK].now());
      this.#phase = 'between';
      this.#step();
    };
    if (!runner) this.#table.begin(this[CLOCK].now(), undefined);
    const opening = runner?.open(() => this.#onTimer());
    if (opening) opening.then(enter, (error: unknown) => this.#close({ error }));
    else enter();
  }

  #plan(now: number): void {
    const ms = this.#table.wait(now);
    this.#isDue = ms <= 0;
    if (ms <= 0 || ms === Infinity) return this.#timer?.clear();
    this.#timer ??= this[CLOCK].createTimer(this.#onTimer.bind(this), this[SETTINGS]);
    this.#timer.set(ms);
  }

  #onTimer(): void {
    this.#isDue = true;
    if (this.#phase === 'between') this.#step();
  }

  /** Takes the next step, but not inside the caller, which may be another loop's callback. */
  #wake(): void {
    if (this.#phase !== 'between') return;
    this.#phase = 'woken';
    soon(this[CLOCK], () => this.#step());
  }

  #rest(): void {
    this[ENTER](this[PAUSES]?.isHeld ? 'held' : 'paused');
  }

  #step(): void {
    // Subscribers hear of a step once it is taken, so that what they do cannot overtake it.
    const begun = isObserved(this) ? together(this.#decide.bind(this)) : this.#decide();
    if (begun) this.#execute(begun);
  }

  /** Between runs: ends the loop, begins a run, or rests. */
  #decide(): Begun | void {
    if (this[STOPPING]) return this.#close();
    const pauses = this[PAUSES];
    const table = this.#table;
    const now = this[CLOCK].now();
    const isBlocked = pauses?.isBlocking === true;
    const isResumed = (this.#phase === 'resumed' || pauses?.isResumed === true) && !table.isCalendar;
    this.#phase = 'between';
    if (pauses) {
      pauses.isResumed = false;
      if (!isResumed) pauses.rested();
      if (table.skip && (isBlocked || this.#wasBlocked)) {
        table.skip(now);
        this.#plan(now);
      }
      this.#wasBlocked = isBlocked;
    }

    // In a cluster, a run needs the turn first. A signal that ends the loop does not.
    const signals = this[SIGNALS]?.isReady ? this[SIGNALS] : undefined;
    if (table.admits?.(signals ? !signals.isNextFinal : !!this.#asked, isBlocked) === false)
      return this.#rest();
    if (signals) {
      const signal = signals.take();
      if (signal === true) return this.#close();
      return signal instanceof Error ? this.#close({ error: signal }) : this.#begin(now, undefined, signal);
    }
    const asked = this.#asked;
    this.#asked = undefined;
    if (asked ?? isResumed) return this.#begin(now, undefined, undefined, asked);
    if (this.#isDue && !isBlocked) {
      const slot = table.take(now);
      if (slot !== undefined) return this.#begin(now, slot, undefined);
      this.#plan(now);
    }
    this.#rest();
  }

  #begin(now: number, slot: number | undefined, payload: unknown, asked?: Deferred): Begun {
    this.#phase = 'busy';
    if (slot === undefined) this.#table.interrupt?.(now);
    const run = new LoopRun(this, ++this.#count, slot ?? now, payload);
    recordStart(this, run, now);
    return { run, slot, asked };
  }

  #execute(begun: Begun): void {
    const { run, slot } = begun;
    if (this.#runner?.mustPrepare) return void this.#conclude(begun);

    let result: unknown;
    try {
      result = this.#callback(this, run);
    } catch (error) {
      result = Promise.reject(error);
    }
    if (isThenable(result) || LoopRun.savesOf(run) || begun.asked)
      return void this.#conclude(begun, Promise.resolve(result));
    const outcome = this[ACCEPT](result);
    const end = this[CLOCK].now();
    this.#table.ended(end, slot, outcome.kind === 'failed');
    recordEnd(this, run, Math.max(end - this[STATS].startedAt, 0), outcome);
    if (outcome.kind === 'done') this.#goOn(end);
    else void this.#recover(outcome);
  }

  /** The long way through a run: one that is async, saves, has a timeout or fails. */
  async #conclude(begun: Begun, firstTry?: Promise<unknown>): Promise<void> {
    const { run, asked } = begun;
    this.#run = run;
    const clock = this[CLOCK];
    const began = clock.monotonic() - Math.max(clock.now() - this[STATS].startedAt, 0);
    const accept = (result: unknown): Outcome => this[ACCEPT](result);
    const outcome = await this[RUNNER].complete(begun, () => this.#callback(this, run), accept, firstTry);
    this.#run = undefined;
    recordEnd(this, run, clock.monotonic() - began, outcome);
    if (outcome.kind === 'done' || (outcome.kind === 'cancelled' && !this[STOPPING])) this.#goOn(clock.now());
    else await this.#recover(outcome);
    asked?.resolve();
  }

  async #recover(outcome: Outcome): Promise<void> {
    if (!('error' in outcome)) return this.#close();
    const failure = outcome.kind === 'stuck' ? outcome : await this[RUNNER].recover(outcome.error);
    if (failure) this.#close(failure);
    else this.#goOn(this[CLOCK].now());
  }

  #goOn(now: number): void {
    this.#plan(now);
    this.#phase = 'between';
    const hasNews = this.#wasBlocked || this[PAUSES]?.isIdle === false || this[SIGNALS]?.isReady === true;
    if (this.#isDue || hasNews || (this[STOPPING] ?? this.#asked)) this.#wake();
    if (!this.#isDue) this.#rest();
  }

  #close(failure?: Failure): void {
    this.#phase = 'off';
    this.#timer?.clear();
    const body = this.#body;
    this.#body = undefined;
    void Promise.resolve(this.#runner?.close(failure) ?? failure).then((failed) => {
      if (!body) this[EXIT](failed);
      else if (failed) body.reject(failed.error);
      else body.resolve();
    });
  }
}
