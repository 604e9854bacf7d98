import { AsyncResource } from 'node:async_hooks';

/**
 * Gives a function that calls `callback` with the AsyncLocalStorage stores that are current now. Without it, a
 * callback would see the stores of whoever opened the session.
 */
export function inThisContext<A, B, R>(callback: (first: A, second: B) => R): (first: A, second?: B) => R {
  const resource = new AsyncResource('loopwire');
  return (first, second) => resource.runInAsyncScope(callback, undefined, first, second);
}
