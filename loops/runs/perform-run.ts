import { CallbackLoop } from '../callback-loop.js';
import { BODY_RUNS } from '../lifecycle/keys.js';
import { Loop } from '../loop.js';
import { invalidArgument, requireFunction, show } from '../support/errors.js';
import type { ObservableLike } from '../support/observable.js';
import { requireOptions } from '../support/options.js';
import { BodyRuns } from './body-runs.js';
import type { LoopCallback } from './run.js';
import type { CallbackLoopOptions } from './runner.js';

const OPTIONS = ['timeout', 'retry', 'onError', 'store'] as const;

/** The options of `performRun`. They mean what they do for a callback loop. */
export type PerformRunOptions<L = Loop> = Pick<CallbackLoopOptions<L>, (typeof OPTIONS)[number]>;

/**
 * Gives a subclass's body all that a callback loop's run has: events, counts, health, spans, tries and a checkpoint.
 * The run has no slot. It gives the callback's result, or `undefined` after `onError`, and throws `CancelledError` if
 * a stop cuts it short. It waits while the loop is held.
 *
 * Runs of one loop take turns, and a call from inside one rejects. The first `store` after a start is opened under
 * the loop's name, and serves every run until the body exits. A body may perform runs as it cleans up in a stop, and
 * they get what is left of the grace. One that goes from run to run without looking at its `cancellation` gets
 * `CancelledError` from the next call.
 *
 * @example
 * ```ts
 * import { fileStore, performRun, ResumableLoop, type Run } from 'loopwire';
 * declare function poll(offset: number, signal: AbortSignal): Promise<number>;
 *
 * class Bot extends ResumableLoop {
 *   protected override async loop(): Promise<void> {
 *     const options = { retry: { attempts: 5 }, store: fileStore('./state'), onError: console.error };
 *     const fetchUpdates = async (_: Bot, run: Run<number>) => {
 *       await run.save(await poll(run.checkpoint ?? 0, this.cancellation.signal));
 *     };
 *     for (;;) await performRun(this, fetchUpdates, options);
 *   }
 * }
 * new Bot().start();
 * ```
 */
export function performRun<L extends Loop, R, C = unknown>(
  loop: L,
  callback: LoopCallback<L, R | ObservableLike<R>, C>,
  options?: PerformRunOptions<L> & { readonly onError?: undefined },
): Promise<R>;
export function performRun<L extends Loop, R, C = unknown>(
  loop: L,
  callback: LoopCallback<L, R | ObservableLike<R>, C>,
  options: PerformRunOptions<L>,
): Promise<R | undefined>;
export async function performRun(
  loop: Loop,
  callback: LoopCallback<Loop>,
  options: PerformRunOptions<Loop> = {},
): Promise<unknown> {
  if (!(loop instanceof Loop))
    throw invalidArgument(
      `performRun() takes a loop first, not ${show(loop)}. Write performRun(this, callback).`,
    );
  if (loop instanceof CallbackLoop) {
    const message = `The loop ${show(loop.toString())} has a callback, and so runs of its own. Use its runNow().`;
    throw invalidArgument(message);
  }
  requireFunction(callback, 'The callback of performRun()');
  requireOptions(options, 'performRun()', OPTIONS);
  const runs = (loop[BODY_RUNS] ??= new BodyRuns(loop)) as BodyRuns;
  return runs.perform(callback, options);
}
