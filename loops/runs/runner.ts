import { delay } from '../cancellation/timing.js';
import type { Cancellation } from '../cancellation/token.js';
import { isCancellation, messageOf, requireCount, requireFunction } from '../support/errors.js';
import { report } from '../lifecycle/emit.js';
import { CLOCK, ENTER, PLACE, SETTINGS, STOPPING } from '../lifecycle/keys.js';
import type { Failure, Loop } from '../loop.js';
import { OwnRecord, positionAt } from '../records/own-record.js';
import type { LoopStorage } from '../records/storage.js';
import { keepInRecord, keepWithRun } from '../steps/keepers.js';
import type { StepKeeper } from '../steps/try-steps.js';
import type { LoopOptions } from '../lifecycle/settings.js';
import type { LoopStore } from '../records/store.js';
import { type Span, toLimit } from '../time/duration.js';
import { Attempts } from './attempts.js';
import { encodeCheckpoint, snapshotCheckpoint } from '../records/checkpoint.js';
import { freePlace, waitForPlace, waivePlace } from './places.js';
import { type RetryOptions, RetryPolicy } from './retry.js';
import { abandoned, RepeatCount } from '../records/repeat-count.js';
import { Journal } from '../records/journal.js';
import { CANCELLED, type RunOutcome } from './run-outcome.js';
import { type StartedRun, LoopRun, type RunEnvironment } from './run.js';
import type { Slots } from '../timetables/timetable.js';

/** The options of every loop that takes a callback. */
export interface CallbackLoopOptions<L> extends Omit<LoopOptions, 'name'> {
  /**
   * Cancels a try that takes longer, and counts it as failed. If it goes on for `grace` more, the loop fails. The next
   * try waits until the callback has ended, and until then each restart fails too.
   */
  readonly timeout?: Span | null;
  readonly retry?: RetryOptions;
  /**
   * Takes the error of a failed run, and the loop goes on. Without it, or if it throws, the loop fails. It is
   * awaited as the callback is, so it must not return the loop's `stop()`, `resume()` or `runNow()`.
   */
  readonly onError?: (error: unknown, loop: L) => unknown;
  /**
   * Keeps the loop's place and checkpoint across restarts, under its name. A write that fails fails the run. A store
   * that cannot be opened, or whose lock is lost, fails the loop in spite of `retry` and `onError`. Later members of a
   * group do not wait for the store to open.
   */
  readonly store?: LoopStore;
}

/** @internal The options that only loops with slots have. */
export interface RunnerOptions extends CallbackLoopOptions<never> {
  readonly cluster?: unknown;
  readonly maxRepeats?: number;
}

/** @internal Applies the timeout, retries and store to a loop's runs. A loop that needs none of them has no runner. */
export class Runner implements RunEnvironment {
  readonly journal: Journal;
  readonly attempts: Attempts;
  readonly #loop: Loop;
  readonly #timetable: Slots;
  readonly #onError: ((error: unknown, loop: never) => unknown) | undefined;
  readonly #retry: RetryPolicy;
  readonly #maxRepeats: number | undefined;
  /** Set during the run of a stored slot, if the loop has `maxRepeats`. */
  #repeats: RepeatCount | undefined;
  #ownRecord: OwnRecord | undefined;
  /** Whether the run in flight needs a place again after a backoff. */
  #needsPlace = false;

  constructor(loop: Loop, timetable: Slots, options: RunnerOptions, journal?: Journal) {
    const { timeout = null, retry, onError, store, maxRepeats } = options;
    if (onError !== undefined) requireFunction(onError, 'The onError option');
    this.#loop = loop;
    this.#timetable = timetable;
    this.#onError = onError;
    this.journal = journal ?? new Journal(store);
    this.attempts = new Attempts(loop, toLimit(timeout, 'The timeout'));
    this.#maxRepeats = maxRepeats === undefined ? undefined : requireCount(maxRepeats, 'maxRepeats');
    this.#retry = new RetryPolicy(retry);
  }

  /** Whether something has to happen before the callback is called. */
  get mustPrepare(): boolean {
    return this.attempts.timeoutMs < Infinity || this.#hasRecord || this.#maxRepeats !== undefined;
  }

  /** What `suspend` and `forget` use, if the loop has a store or a cluster. */
  get storage(): LoopStorage | undefined {
    return this.journal.isStored ? this.#record : undefined;
  }

  /** Whether the run in flight waits for a cluster's answer, which is no fault of its callback. */
  get isAwaitingCluster(): boolean {
    return false;
  }

  get zone(): string | undefined {
    return this.#timetable.zone;
  }

  get checkpoint(): unknown {
    return this.journal.record.checkpoint;
  }

  /** Keeps a copy, so that a checkpoint comes back the same with and without a restart. */
  async save(value: unknown): Promise<void> {
    const checkpoint = snapshotCheckpoint(value, this.#loop.name);
    const repeats = this.#repeats;
    if (repeats && encodeCheckpoint(checkpoint) !== encodeCheckpoint(this.checkpoint)) repeats.noteProgress();
    await this.journal.write({ checkpoint, ...repeats?.field });
  }

  keepSteps(run: object, slot: number | undefined): StepKeeper {
    if (slot === undefined) return keepWithRun(this.#loop, run);
    return keepInRecord(this.#loop, slot, this.journal, this.#repeats);
  }

  /** A `runNow()` waits for the run in flight. That run must not wait for a place, which the caller may have. */
  waivePlace(): void {
    this.#needsPlace = false;
    waivePlace(this.#loop);
  }

  /** Notes in the store that the schedule has changed, so that the next start goes on from here. */
  noteReschedule(): void {
    const { hasFixedSlots, last } = this.#timetable;
    if (!hasFixedSlots || !this.journal.isOpen) return;
    this.journal
      .write(positionAt(this.#timetable, last))
      .catch((error: unknown) => report(this.#loop, error));
  }

  /**
   * Begins the timetable. Returns a promise if a record has to be read first. A runner for a cluster calls `wake`
   * to end the loop's wait.
   */
  open(_wake: () => void): Promise<void> | undefined {
    if (this.journal.isStored)
      return this.#record.open(this.#maxRepeats === undefined ? { repeats: undefined } : {});
    const now = this.#loop[CLOCK].now();
    const { unfinished } = this.journal.record;
    this.#timetable.begin(now, undefined);
    if (unfinished !== undefined) this.#timetable.putBack?.(now, unfinished);
    return undefined;
  }

  /** Never rejects. Gives the failure with which the loop ends, if any. */
  async close(failure: Failure | undefined): Promise<Failure | undefined> {
    const timetable = this.#timetable;
    const onError = (error: unknown): void => {
      if (failure) report(this.#loop, error);
      failure ??= { error };
    };
    const { journal } = this;
    // Slots skipped since the last run must stay skipped.
    if (timetable.hasFixedSlots && journal.isOpen && !failure)
      await journal.write(positionAt(timetable, timetable.last)).catch(onError);
    // Without a store, only a slot that a hold has cut short is taken up by the next start.
    if (journal.record.steps && !this.#hasRecord) await journal.write({ steps: undefined });
    await (this.#ownRecord ?? journal).close().catch(onError);
    return failure;
  }

  /**
   * Performs a run and notes its end in the timetable and the store. `accept` turns the callback's result into
   * an outcome. Never rejects.
   */
  async complete(
    { run, slot }: Pick<StartedRun, 'run' | 'slot'>,
    callback: () => unknown,
    accept: (result: unknown) => RunOutcome,
    firstTry?: Promise<unknown>,
  ): Promise<RunOutcome> {
    const perform = (): Promise<RunOutcome> => this.perform(run, slot, callback, firstTry);
    this.#needsPlace = this.#loop[PLACE] !== undefined;
    let outcome = await (this.#maxRepeats === undefined ? perform() : this.#limitRepeats(run, slot, perform));
    LoopRun.end(run);
    if (outcome.kind === 'done') outcome = accept(outcome.result);
    if (outcome.kind === 'cancelled' && slot !== undefined) await this.#putBackIfInterrupted(run, slot);
    if (outcome.kind === 'cancelled' || outcome.kind === 'stuck') return outcome;
    this.#timetable.ended(this.#loop[CLOCK].now(), slot, outcome.kind === 'failed');
    return this.#hasRecord || this.journal.record.steps ? this.commit(outcome, slot) : outcome;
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
    const call = isNoted
      ? () => this.journal.write({ unfinished: slot, ...this.#repeats?.field }).then(callback)
      : callback;
    let outcome = await this.attempts.make(run, firstTry ? () => firstTry : call);
    while (outcome.kind === 'failed' && run.attempt < this.#retry.maxAttempts) {
      if (loop[STOPPING] ?? this.journal.isLockLost) break;
      report(loop, outcome.error);
      try {
        await this.#backOff(this.#retry.waitAfter(run.attempt, outcome.error));
      } catch {
        return CANCELLED;
      }
      LoopRun.renew(run);
      outcome = await this.attempts.make(run, call);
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

  /** A run with no slot leaves an unfinished slot, and its steps, as they are. */
  protected writeEnd(slot: number | undefined): Promise<void> {
    const dropped = this.#ownRecord?.dropEndedSuspension();
    return this.journal.write({
      ...positionAt(this.#timetable, this.#timetable.last),
      ...dropped,
      ...(slot !== undefined && { unfinished: undefined, repeats: undefined, steps: undefined }),
    });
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

  get #record(): OwnRecord {
    return (this.#ownRecord ??= new OwnRecord(this.#loop, this.#timetable, this.journal));
  }

  /** Whether the record says where the loop stands. Without a store it does so only for an unfinished slot. */
  get #hasRecord(): boolean {
    return this.journal.isStored || this.journal.record.unfinished !== undefined;
  }

  /** Waits between two tries, and frees the run's place meanwhile. Rejects if it is interrupted. */
  async #backOff(ms: number): Promise<void> {
    const loop = this.#loop;
    const signal = this.interruption;
    freePlace(loop);
    await delay(ms, { signal, clock: loop[CLOCK], unref: loop[SETTINGS].unref });
    if (!this.#needsPlace) return;
    const admitted = waitForPlace(loop, signal);
    if (loop[PLACE]?.isQueued) loop[ENTER]('paused');
    await admitted;
    loop[ENTER]('running');
  }

  async #putBackIfInterrupted(run: LoopRun, slot: number): Promise<void> {
    if (!LoopRun.stepsOf(run)?.interruption) return;
    this.#timetable.putBack?.(this.#loop[CLOCK].now(), slot);
    if (!this.journal.isStored) await this.journal.write({ unfinished: slot });
  }

  /** Fails the run if its slot has crashed too often. Otherwise performs it, and keeps the stored count up to date. */
  async #limitRepeats(
    run: LoopRun,
    slot: number | undefined,
    perform: () => Promise<RunOutcome>,
  ): Promise<RunOutcome> {
    const loop = this.#loop;
    run.repeats = 0;
    if (slot === undefined || !this.journal.isStored) return perform();
    const repeats = new RepeatCount(this.journal.record, slot);
    run.repeats = repeats.atStart;
    if (run.repeats > this.#maxRepeats!)
      return { kind: 'failed', error: abandoned(loop.name, slot, run.repeats) };

    this.#repeats = repeats;
    const excuse = (): Promise<unknown> => {
      repeats.noteStop();
      return this.journal
        .write(repeats.field)
        .catch((error: unknown) => isCancellation(error) || report(loop, error));
    };
    // This is written when the stop begins, since the process may be killed before the run has ended.
    const unsubscribe = loop.cancellation.subscribe(() => void excuse());
    try {
      const outcome = await perform();
      if (outcome.kind === 'cancelled' && LoopRun.stepsOf(run)?.interruption) await excuse();
      return outcome;
    } finally {
      unsubscribe();
      this.#repeats = undefined;
    }
  }
}
