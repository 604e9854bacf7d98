import type { Cancellation } from '../cancellation/token.js';
import type { Loop } from '../loop.js';
import { Deferred, isThenable } from '../support/deferred.js';
import { isObservable, type ObservableLike, toSubscribable } from '../support/observable.js';
import { telemetry } from '../support/telemetry.js';
import type { LoopCallback, Run } from './run.js';

/**
 * @internal Calls the callback for one try of a run. It gives a native promise unless the try has ended already. An
 * Observable's result is its last value if the loop `takesValue`, and otherwise nothing.
 */
export function callTry<L extends Loop>(
  loop: L,
  run: Run,
  callback: LoopCallback<L>,
  takesValue: boolean,
): unknown {
  const { current } = telemetry;
  if (!current) return follow(callback.call(loop, loop, run), run, takesValue);
  return current.inRun(loop, () => follow(callback.call(loop, loop, run), run, takesValue));
}

function follow(result: unknown, run: Run, takesValue: boolean): unknown {
  if (isThenable(result)) return Promise.resolve(result).then((value) => follow(value, run, takesValue));
  if (!isObservable(result)) return result;
  return lastValueOf(result, run.cancellation).then((value) => (takesValue ? value : undefined));
}

async function lastValueOf(source: ObservableLike<unknown>, cancellation: Cancellation): Promise<unknown> {
  cancellation.throwIfRequested();
  const ended = new Deferred();
  let last: unknown;
  const subscription = toSubscribable(source).subscribe({
    next: (value) => (last = value),
    error: ended.reject,
    complete: ended.resolve,
  });
  const unsubscribe = cancellation.subscribe(ended.reject);
  try {
    await ended.promise;
    return last;
  } finally {
    unsubscribe();
    subscription.unsubscribe();
  }
}
