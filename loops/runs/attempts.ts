import { inContextOf } from '../lifecycle/context.js';
import { report } from '../lifecycle/emit.js';
import { CLOCK, SETTINGS, STOPPING } from '../lifecycle/keys.js';
import type { Failure, Loop } from '../loop.js';
import type { Finding } from '../supervision/health-hooks.js';
import { Deferred, isThenable } from '../support/deferred.js';
import { isCancellation, show, TimeoutError } from '../support/errors.js';
import { showMillis } from '../time/duration.js';
import { CANCELLED, type RunOutcome } from './run-outcome.js';
import { LoopRun } from './run.js';

/**
 * @internal Where a child process learns of each try that has a timeout, just before its callback is called. The
 * function that it returns is called when the callback has really ended, and may be called twice.
 */
export const tryWatch: { current: ((loop: Loop, timeoutMs: number) => () => void) | undefined } = {
  current: undefined,
};

/** @internal Makes the attempts of a loop's runs, one at a time and each within the loop's timeout. */
export class Attempts {
  readonly timeoutMs: number;
  /** Set from an attempt's timeout until its callback ends. */
  overdue: Finding | undefined;
  /** Set once such a callback has outlasted the grace too. The loop cannot start again until it ends. */
  stuck: TimeoutError | undefined;
  readonly #loop: Loop;

  constructor(loop: Loop, timeoutMs: number) {
    this.#loop = loop;
    this.timeoutMs = timeoutMs;
  }

  /** Calls `call`, and waits for it and for the run's saves and steps. Never rejects. */
  make(run: LoopRun, call: () => unknown): Promise<RunOutcome> {
    if (this.timeoutMs === Infinity) return this.#await(run, call);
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
        late = new TimeoutError(`${subject} did not end within its timeout of ${showMillis(this.timeoutMs)}`);
        this.overdue = { kind: 'stuck', since: loop[CLOCK].now(), message: late.message };
        timer.set(graceMs);
        inContextOf(loop, () => LoopRun.cancel(run, late));
      }
    });
    timer.set(this.timeoutMs);
    const unwatch = tryWatch.current?.(loop, this.timeoutMs);
    void this.#await(run, unwatch ? () => callWatched(run, call, unwatch) : call).then((outcome) => {
      unwatch?.();
      timer.clear();
      this.overdue = this.stuck = undefined;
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
    LoopRun.endCall(run);
    const steps = LoopRun.stepsOf(run);
    for (const error of steps ? await steps.end(failure !== undefined) : []) {
      if (!failure) failure = { error };
      else if (error !== failure.error && !isCancellation(error)) report(this.#loop, error);
    }
    let unsaved: Failure | undefined;
    // A save that was not awaited can be followed by another.
    for (let saves; saves !== LoopRun.savesOf(run);) unsaved = await (saves = LoopRun.savesOf(run));
    if (failure && unsaved && unsaved.error !== failure.error) report(this.#loop, unsaved.error);
    failure ??= unsaved;

    if (run.cancellation.isRequested() || steps?.interruption) {
      // A cancelled callback may return early without throwing, so its run never counts as done.
      if (failure && !isCancellation(failure.error)) report(this.#loop, failure.error);
      return CANCELLED;
    }
    if (!failure) return { kind: 'done', result };
    return this.#loop[STOPPING] && isCancellation(failure.error) ? CANCELLED : { kind: 'failed', ...failure };
  }
}

/** A synchronous callback has ended when it returns. Another loop's may compute for long before any promise is heeded. */
function callWatched(run: LoopRun, call: () => unknown, onEnded: () => void): unknown {
  let result: unknown;
  try {
    return (result = call());
  } finally {
    if (!isThenable(result) && !LoopRun.stepsOf(run)) onEnded();
  }
}
