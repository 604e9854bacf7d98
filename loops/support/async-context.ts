// Carries the stores of AsyncLocalStorage to a callback that something unrelated wakes.

/** The stores that were current at some moment. In Node it is an AsyncResource. */
export interface AsyncContext {
  runInAsyncScope<A extends unknown[], R, T>(callback: (this: T, ...args: A) => R, self?: T, ...args: A): R;
}

/** It is not imported, because this folder also loads in browsers. There it is `undefined`. */
const asyncHooks = globalThis.process?.getBuiltinModule?.('node:async_hooks') as
  typeof import('node:async_hooks') | undefined;

const NO_CONTEXT: AsyncContext = {
  runInAsyncScope: (callback, self, ...args) => callback.apply(self!, args),
};

export function currentContext(): AsyncContext {
  return asyncHooks ? new asyncHooks.AsyncResource('loopwire') : NO_CONTEXT;
}

/** Gives a function that calls `callback` with the stores that are current now, whoever calls it. */
export function inThisContext<A extends unknown[], R>(callback: (...args: A) => R): (...args: A) => R {
  const context = currentContext();
  return (...args) => context.runInAsyncScope(callback, undefined, ...args);
}

/** What is used of AsyncLocalStorage. */
export interface AsyncStore<T> {
  getStore(): T | undefined;
  run<R>(value: T, callback: () => R): R;
}

/** In a browser, the store never has a value. */
export function createAsyncStore<T>(): AsyncStore<T> {
  if (asyncHooks) return new asyncHooks.AsyncLocalStorage<T>();
  return { getStore: () => undefined, run: (_, callback) => callback() };
}
