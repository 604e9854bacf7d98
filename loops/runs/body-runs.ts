import { inContextOf } from '../lifecycle/context.js';
import { report } from '../lifecycle/emit.js';
import {
  CLOCK,
  FAIL,
  HALT,
  HAS_CANCELLATION,
  HAS_SEEN_STOP,
  PAUSES,
  REFRESH,
  RUNNER,
  STATS,
  STOPPING,
} from '../lifecycle/keys.js';
import type { BodyRunsLink, Failure, Loop } from '../loop.js';
import { OwnRecord } from '../records/own-record.js';
import { type LoopStorage, missedSuspensions } from '../records/storage.js';
import type { Finding } from '../supervision/health-hooks.js';
import { type AsyncStore, createAsyncStore } from '../support/async-context.js';
import { noop } from '../support/deferred.js';
import { CancelledError, LoopwireError, show } from '../support/errors.js';
import { fairly } from '../time/turn.js';
import { callTry } from './call-try.js';
import { Journal } from '../records/journal.js';
import { freePlace, waitForPlace } from './places.js';
import { recordEnd, recordStart, type RunOutcome } from './run-outcome.js';
import { type LoopCallback, LoopRun } from './run.js';
import { type CallbackLoopOptions, Runner } from './runner.js';
import type { Slots } from '../timetables/timetable.js';

const MAX_WAITING = 10_000;
const NO_SLOTS: Slots = { hasFixedSlots: false, last: undefined, begin: noop, ended: noop };

/** One call of `performRun`, from its turn until it has settled. */
interface Call {
  readonly loop: Loop;
  isActive: boolean;
}

/** The calls that the running code is inside of. It is made on first use, since it slows every promise in older Node. */
let enclosingCalls: AsyncStore<readonly Call[]> | undefined;

/** @internal The runs that a subclass's body performs, one after the other. */
export class BodyRuns implements BodyRunsLink {
  /** Whether the current start has performed a run. Its body then no longer counts as one. */
  hasRun = false;
  readonly #loop: Loop;
  readonly #journal = new Journal(undefined);
  readonly #record: OwnRecord;
  #isOpen = false;
  #lastRunner: Runner | undefined;
  #lastCall: Promise<unknown> = Promise.resolve();
  #unsettled = 0;
  #count = 0;
  #hasBodyEnded = false;
  /** Whether the stop came during a call, so that the body may not know of it. */
  #wasStoppedInCall = false;

  constructor(loop: Loop) {
    this.#loop = loop;
    this.#record = new OwnRecord(loop, NO_SLOTS, this.#journal);
  }

  get storage(): LoopStorage | undefined {
    return this.#journal.isStored ? this.#record : undefined;
  }

  get overdue(): Finding | undefined {
    return this.#lastRunner?.attempts.overdue;
  }

  perform(callback: LoopCallback<Loop>, options: CallbackLoopOptions<Loop>): Promise<unknown> {
    const loop = this.#loop;
    const runner = new Runner(loop, NO_SLOTS, options, this.#journal);
    const outer = (enclosingCalls?.getStore() ?? []).filter(({ isActive }) => isActive);
    this.#requireRoom(outer);
    if (options.store !== undefined && !this.#isOpen) this.#journal.useStore(options.store);
    const isStopping = loop[STOPPING] !== undefined;
    const mayKnowOfStop = loop[HAS_SEEN_STOP] || (loop[HAS_CANCELLATION] && !this.#wasStoppedInCall);
    const isCleanUp = isStopping && mayKnowOfStop;
    const call = { loop, isActive: true };
    const perform = async (): Promise<unknown> => {
      try {
        // A body that goes from one run straight to the next must not starve timers and I/O.
        await new Promise<void>((resolve) => fairly(loop[CLOCK], resolve));
        await this.#open();
        await (isCleanUp ? this.#waitInStop() : this.#waitUntilAllowed());
        return await this.#run(runner, callback);
      } finally {
        call.isActive = false;
        this.#unsettled--;
        this.#wasStoppedInCall ||= !isStopping && loop[STOPPING] !== undefined;
      }
    };
    const calls = (enclosingCalls ??= createAsyncStore());
    const inCall = (): Promise<unknown> => calls.run([...outer, call], perform);
    const result = this.#lastCall.then(() => inContextOf(loop, inCall));
    this.#lastCall = result.then(noop, noop);
    this.#unsettled++;
    return result;
  }

  async close(failure: Failure | undefined): Promise<Failure | undefined> {
    this.#hasBodyEnded = true;
    // A run that the body has not awaited gets the grace.
    if (this.#unsettled > 0) this.#loop[HALT]();
    await this.#lastCall;
    await this.#record.close().catch((error: unknown) => {
      if (failure) report(this.#loop, error);
      failure ??= { error };
    });
    this.#isOpen = this.#hasBodyEnded = this.#wasStoppedInCall = false;
    this.#count = 0;
    return failure;
  }

  #requireRoom(outer: readonly Call[]): void {
    const loop = this.#loop;
    const subject = `The loop ${show(loop.toString())}`;
    if (!loop.isRunning() || this.#hasBodyEnded)
      throw new LoopwireError('ERR_NOT_RUNNING', `${subject} can perform a run only while its body runs.`);
    if (outer.some((call) => call.loop === loop)) {
      const message = `${subject} called performRun() inside one of its runs, and would wait for itself. Use step().`;
      throw new LoopwireError('ERR_RUN_NESTED', message);
    }
    if (this.#unsettled >= MAX_WAITING)
      throw new LoopwireError(
        'ERR_QUEUE_FULL',
        `${subject} has ${MAX_WAITING} runs waiting. Await performRun().`,
      );
  }

  async #open(): Promise<void> {
    const stuck = this.#lastRunner?.attempts.stuck;
    if (stuck) throw stuck;
    if (this.#isOpen || !this.#journal.isStored) return;
    await this.#record.open({}).catch(async (error: unknown) => {
      await this.#record.close();
      throw error;
    });
    this.#isOpen = true;
    const missed = missedSuspensions.get(this.#loop);
    missedSuspensions.delete(this.#loop);
    if (missed) await this.#record.writeSuspension(missed);
  }

  /** Resolves when the loop has a place and is not held. Rejects at a stop. */
  async #waitUntilAllowed(): Promise<void> {
    const loop = this.#loop;
    do {
      freePlace(loop);
      if (loop[PAUSES]?.isOnHold) await loop[PAUSES].pause(0);
      loop.cancellation.throwIfRequested();
      const admitted = waitForPlace(loop, loop.cancellation);
      loop[REFRESH]();
      // A stop is thrown in the next round.
      await admitted.catch(noop);
    } while (loop[STOPPING] ?? loop[PAUSES]?.isOnHold);
  }

  async #waitInStop(): Promise<void> {
    const { expired } = this.#loop[STOPPING]!;
    expired.throwIfRequested();
    await waitForPlace(this.#loop, expired);
  }

  async #run(runner: Runner, callback: LoopCallback<Loop>): Promise<unknown> {
    const loop = this.#loop;
    this.#lastRunner = runner;
    const outcome = await this.#complete(runner, callback);
    if (outcome.kind === 'done') return outcome.result;
    if (!('error' in outcome)) {
      loop.cancellation.throwIfRequested();
      throw new CancelledError();
    }
    const isFatal = outcome.kind === 'stuck' || this.#journal.isLockLost;
    const failure = isFatal ? outcome : await runner.recover(outcome.error);
    if (isFatal) loop[FAIL](outcome.error);
    if (failure) throw failure.error;
    return undefined;
  }

  async #complete(runner: Runner, callback: LoopCallback<Loop>): Promise<RunOutcome> {
    const loop = this.#loop;
    const clock = loop[CLOCK];
    const run = new LoopRun({ [RUNNER]: runner }, ++this.#count, clock.now(), undefined, false);
    const began = clock.monotonic();
    if (!this.hasRun) loop[STATS].runs--;
    this.hasRun = true;
    recordStart(loop, run, clock.now());
    let unfollow = noop;
    const unsubscribe = loop.cancellation.subscribe(() => {
      unfollow = loop[STOPPING]!.expired.subscribe((error) =>
        inContextOf(loop, () => LoopRun.cancel(run, error)),
      );
    });
    const call = (): unknown => callTry(loop, run, callback, true);
    const outcome = await runner.complete({ run, slot: undefined }, call, (result) => ({
      kind: 'done',
      result,
    }));
    unsubscribe();
    unfollow();
    freePlace(loop);
    recordEnd(loop, run, clock.monotonic() - began, outcome);
    loop[REFRESH]();
    return outcome;
  }
}
