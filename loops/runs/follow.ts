import type { Cancellation } from '../cancellation/token.js';
import { Deferred, isThenable } from '../support/deferred.js';
import { isObservable, type ObservableLike, toSubscribable } from '../support/observable.js';

/**
 * @internal Follows what a callback returned to its end: a promise, an Observable, or a promise of one. Gives a native
 * promise, or else the value as it is. An Observable's result is its last value with `takesValue`, and otherwise nothing.
 */
export function follow(
  result: unknown,
  run: { readonly cancellation: Cancellation },
  takesValue: boolean,
): unknown {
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
