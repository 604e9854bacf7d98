import { delay } from '../cancellation/timing.js';
import type { Cancellation } from '../cancellation/token.js';
import {
  isCancellation,
  messageOf,
  requireCount,
  requireFunction,
  show,
  TimeoutError,
} from '../support/errors.js';
import { report } from '../lifecycle/emit.js';
import { CLOCK, SETTINGS, STOPPING } from '../lifecycle/keys.js';
import type { Failure, Loop } from '../loop.js';
import { requireOptions } from '../support/options.js';
import { backoffFor } from '../supervision/restart.js';
import type { LoopOptions } from '../lifecycle/settings.js';
import type { LoopRecord, LoopStore } from './store.js';
import { Deferred } from '../support/deferred.js';
import { showMillis, type Span, toLength, toLimit } from '../time/duration.js';
import { Journal } from './journal.js';
import { CANCELLED, type RunOutcome } from './run-outcome.js';
import { type StartedRun, LoopRun, type RunEnvironment } from './run.js';
import type { Timetable } from './timetable.js';

/** How a failed run is tried again before it counts as failed. */
export interface RetryOptions {
  /** The most tries of one run, the first included. */
  readonly attempts: number;
  /** The wait before the second try, doubled for each after it. Default: 1 s. */
  readonly backoff?: Span;
  /** The longest wait. Default: 30 s, or `backoff` if that is longer. */
  readonly maxBackoff?: Span;
}

/** The options of `GenericLoop`, `PeriodicLoop` and `CronLoop`. */
export interface CallbackLoopOptions<L> extends Omit<LoopOptions, 'name'> {
  /** Cancels a try that takes longer, and counts it as failed. If it goes on for `grace` more, the loop fails. */
  readonly timeout?: Span | null;
  readonly retry?: RetryOptions;
  /**
   * Takes the error of a failed run, and the loop goes on. Without it, or if it throws, the loop fails. It is
   * awaited as the callback is, so it must not return the loop's `stop()`, `resume()` or `runNow()`.
   */
  readonly onError?: (error: unknown, loop: L) => unknown;
  /** Keeps the loop's place and checkpoint across restarts, under its name. */
  readonly store?: LoopStore;
}

/** @internal Applies the timeout, retries and store to a loop's runs. A loop that needs none of them has no runner. */
export class Runner implements RunEnvironment {
  readonly journal: Journal;
  readonly zone: string | undefined;
  /** Set while a callback goes on that has ignored its timeout. The loop cannot start again until it ends. */
  stuck: TimeoutError | undefined;
  readonly #loop: Loop;
  readonly #timetable: Timetable;
  readonly #onError: ((error: unknown, loop: never) => unknown) | undefined;
  readonly #timeoutMs: number;
  readonly #attempts: number;
  readonly #backoffMs: number;
  readonly #maxBackoffMs: number;

  constructor(loop: Loop, timetable: Timetable, options: CallbackLoopOptions<never>, journal?: Journal) {
    const { timeout = null, retry = { attempts: 1 }, onError, store } = options;
    requireOptions(retry, 'retry', ['attempts', 'backoff', 'maxBackoff']);
    if (onError !== undefined) requireFunction(onError, 'The onError option');
    this.#loop = loop;
    this.#timetable = timetable;
    this.zone = timetable.zone;
    this.#onError = onError;
    this.journal = journal ?? new Journal(store);
    this.#timeoutMs = toLimit(timeout, 'The timeout');
    this.#attempts = requireCount(retry.attempts, 'retry.attempts', 1);
    this.#backoffMs = toLength(retry.backoff ?? 1000, 'retry.backoff');
    this.#maxBackoffMs = toLength(retry.maxBackoff ?? Math.max(30_000, this.#backoffMs), 'retry.maxBackoff');
  }

  /** Whether something has to happen before the callback is called. */
  get mustPrepare(): boolean {
    return this.#timeoutMs < Infinity || this.journal.isStored;
  }

  get checkpoint(): unknown {
    return this.journal.record.checkpoint;
  }

  save(value: unknown): Promise<void> {
    return this.journal.saveCheckpoint(value);
  }

  /**
   * Begins the timetable. Returns a promise if a record has to be read first. A runner for a cluster calls `wake`
   * to end the loop's wait.
   */
  open(_wake: () => void): Promise<void> | undefined {
    if (this.journal.isStored) return this.#openStore();
    this.#timetable.begin(this.#loop[CLOCK].now(), undefined);
    return undefined;
  }

  /** Never rejects. Gives the failure with which the loop ends, if any. */
  async close(failure: Failure | undefined): Promise<Failure | undefined> {
    const timetable = this.#timetable;
    const onError = (error: unknown): void => {
      if (failure) report(this.#loop, error);
      failure ??= { error };
    };
    // Slots skipped since the last run must stay skipped.
    if (timetable.hasFixedSlots && this.journal.isOpen && !failure)
      await this.journal.write(this.#placeAt(timetable.last)).catch(onError);
    await this.journal.close().catch(onError);
    return failure;
  }

  /**
   * Performs a run and notes its end in the timetable and the store. `accept` turns the callback's result into
   * an outcome. Never rejects.
   */
  async complete(
    { run, slot }: StartedRun,
    callback: () => unknown,
    accept: (result: unknown) => RunOutcome,
    firstTry?: Promise<unknown>,
  ): Promise<RunOutcome> {
    let outcome = await this.perform(run, slot, callback, firstTry);
    LoopRun.end(run);
    if (outcome.kind === 'done') outcome = accept(outcome.result);
    if (outcome.kind === 'cancelled' || outcome.kind === 'stuck') return outcome;
    this.#timetable.ended(this.#loop[CLOCK].now(), slot, outcome.kind === 'failed');
    return this.journal.isStored ? this.commit(outcome, slot) : outcome;
  }

  /** What ends the wait between two tries. */
  protected get interruption(): Cancellation {
    return this.#loop.cancellation;
  }

  /** Makes the run's attempts. `firstTry` is given if the loop has already called the callback. */
  protected async perform(
    run: LoopRun,
    slot: number | undefined,
    callback: () => unknown,
    firstTry?: Promise<unknown>,
  ): Promise<RunOutcome> {
    const loop = this.#loop;
    const isNoted = slot !== undefined && this.journal.isStored;
    const call = isNoted ? () => this.journal.write({ unfinished: slot }).then(callback) : callback;
    let outcome = await this.#attempt(run, firstTry ? () => firstTry : call);
    while (outcome.kind === 'failed' && run.attempt < this.#attempts) {
      if (loop[STOPPING] ?? this.journal.isLockLost) break;
      report(loop, outcome.error);
      const wait = backoffFor(run.attempt, this.#backoffMs, this.#maxBackoffMs);
      try {
        await delay(wait, { signal: this.interruption, clock: loop[CLOCK], unref: loop[SETTINGS].unref });
      } catch {
        return CANCELLED;
      }
      LoopRun.renew(run);
      outcome = await this.#attempt(run, call);
    }
    return outcome;
  }

  /** Marks a run's slot as done in the store. If that fails, so has the run. */
  protected async commit(outcome: RunOutcome, slot: number | undefined): Promise<RunOutcome> {
    try {
      await this.writeEnd(slot);
    } catch (error) {
      if (outcome.kind !== 'failed') return { kind: 'failed', error };
      // A store that is down fails every write with the same error, which need not be reported twice.
      if (messageOf(error) !== messageOf(outcome.error)) report(this.#loop, error);
    }
    return outcome;
  }

  protected writeEnd(slot: number | undefined): Promise<void> {
    const { last, hasFixedSlots } = this.#timetable;
    const isStillOwed = slot === undefined && hasFixedSlots;
    return this.journal.write({ ...this.#placeAt(last), ...(!isStillOwed && { unfinished: undefined }) });
  }

  /** Offers a run's error to `onError`. Gives the loop's failure if it does not survive. */
  async recover(error: unknown): Promise<Failure | undefined> {
    const onError = this.#onError;
    if (!onError || this.journal.isLockLost) return { error };
    try {
      await onError(error, this.#loop as never);
    } catch (thrown) {
      if (thrown === error) return { error };
      if (!(this.#loop[STOPPING] && isCancellation(thrown))) {
        report(this.#loop, error);
        return { error: thrown };
      }
    }
    report(this.#loop, error, true);
    return undefined;
  }

  async #openStore(): Promise<void> {
    const { journal } = this;
    await journal.open(this.#loop.name);
    this.#timetable.begin(this.#loop[CLOCK].now(), journal.record);
    // The place is saved now. Otherwise each restart before the first run would begin the wait afresh.
    const { last, hasFixedSlots } = this.#timetable;
    await journal.write(this.#placeAt(hasFixedSlots ? last : (journal.record.last ?? last)));
  }

  #placeAt(last: number | undefined): LoopRecord {
    return { last, next: last === undefined ? undefined : this.#timetable.slotAfter?.(last) };
  }

  #attempt(run: LoopRun, call: () => unknown): Promise<RunOutcome> {
    if (this.#timeoutMs === Infinity) return this.#await(run, call);
    const loop = this.#loop;
    const { graceMs } = loop[SETTINGS];
    const subject = `Run ${run.count} of the loop ${show(loop.toString())}`;
    const ended = new Deferred<RunOutcome>();
    let late: TimeoutError | undefined;
    const timer = loop[CLOCK].createTimer(() => {
      if (late) {
        const message =
          `${subject} was cancelled at its timeout and had not ended ${showMillis(graceMs)} later. ` +
          'Pass run.cancellation to whatever it awaits.';
        this.stuck = new TimeoutError(message, { cause: late });
        ended.resolve({ kind: 'stuck', error: this.stuck });
      } else if (!run.cancellation.isRequested()) {
        late = new TimeoutError(
          `${subject} did not end within its timeout of ${showMillis(this.#timeoutMs)}`,
        );
        timer.set(graceMs);
        LoopRun.cancel(run, late);
      }
    });
    timer.set(this.#timeoutMs);
    void this.#await(run, call).then((outcome) => {
      timer.clear();
      this.stuck = undefined;
      ended.resolve(late ? { kind: 'failed', error: late } : outcome);
    });
    return ended.promise;
  }

  async #await(run: LoopRun, call: () => unknown): Promise<RunOutcome> {
    let result: unknown;
    let failure: Failure | undefined;
    try {
      result = await call();
    } catch (error) {
      failure = { error };
    }
    let unsaved: Failure | undefined;
    // A save that was not awaited can be followed by another.
    for (let saves; saves !== LoopRun.savesOf(run);) unsaved = await (saves = LoopRun.savesOf(run));
    if (failure && unsaved && unsaved.error !== failure.error) report(this.#loop, unsaved.error);
    failure ??= unsaved;

    if (run.cancellation.isRequested()) {
      // A cancelled callback may return early without throwing, so its run never counts as done.
      if (failure && !isCancellation(failure.error)) report(this.#loop, failure.error);
      return CANCELLED;
    }
    if (!failure) return { kind: 'done', result };
    return this.#loop[STOPPING] && isCancellation(failure.error) ? CANCELLED : { kind: 'failed', ...failure };
  }
}
