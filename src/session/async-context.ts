import { AsyncResource } from 'node:async_hooks';

/**
 * Gives a function that calls `callback` with the AsyncLocalStorage stores that are current now. Without it, a
 * callback would see the stores of whoever opened the session.
 */
export function inThisContext<A extends unknown[], R>(callback: (...args: A) => R): (...args: A) => R {
  const resource = new AsyncResource('loopwire');
  return (...args) => resource.runInAsyncScope(callback, undefined, ...args);
}
