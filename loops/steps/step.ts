import { LoopRun, type Run } from '../runs/run.js';
import { invalidArgument, invalidValue, requireFunction, show } from '../support/errors.js';
import type { ObservableLike } from '../support/observable.js';
import type { AfterJson } from './after-json.js';
import type { StepProgress } from './try-steps.js';

const MAX_NAME_LENGTH = 200;

/**
 * Calls `work`, unless a step of this name has finished in the run's slot, and gives its result as it comes back from
 * JSON. So a slot that is repeated goes on from where it was. A step runs again if a crash came before its record,
 * or if it ended after `run.cancellation` was requested, since it may have returned early.
 *
 * Steps may run in parallel, and each name may be used once in a try. A slot holds up to 10,000 steps, whose names,
 * results and cursors may take 1 MiB together. The call rejects with `CancelledError` while the loop is held, or is
 * stopping and has a store or a cluster. The slot is then taken up again first. A run with no slot, as from `runNow()`,
 * is never taken up again, so neither interrupts it.
 *
 * @example
 * ```ts
 * import { CronLoop, fileStore, step } from 'loopwire';
 * declare function exportOrders(): Promise<string>;
 * declare function upload(file: string): Promise<void>;
 *
 * const nightly = new CronLoop(
 *   async (_, run) => {
 *     const file = await step(run, 'export', () => exportOrders());
 *     await step(run, 'upload', () => upload(file));
 *   },
 *   'orders',
 *   '0 3 * * *',
 *   { store: fileStore('./state') },
 * );
 * nightly.start();
 * ```
 */
export function step<T, C = unknown>(
  run: Run,
  name: string,
  work: (progress: StepProgress<C>) => T | ObservableLike<T> | PromiseLike<T | ObservableLike<T>>,
): Promise<AfterJson<T>> {
  // It is not an async function, whose own promise would be an unhandled rejection where the step's is not.
  try {
    requireArguments(run, name, work);
    return LoopRun.stepsFor(run).perform(name, work as (progress: StepProgress) => unknown) as Promise<
      AfterJson<T>
    >;
  } catch (error) {
    return Promise.reject(error);
  }
}

function requireArguments(run: Run, name: string, work: unknown): asserts run is LoopRun {
  if (!(run instanceof LoopRun)) {
    throw invalidArgument("step() takes the callback's second argument first. Write step(run, name, work).");
  }
  if (typeof name !== 'string') throw invalidArgument(`A step's name must be text, not ${show(name)}.`);
  if (name === '' || name.length > MAX_NAME_LENGTH) {
    throw invalidValue(`A step's name must have 1 to ${MAX_NAME_LENGTH} characters, but is ${show(name)}.`);
  }
  requireFunction(work, `The work of the step ${show(name)}`);
}
