export interface Watcher {
  resolve(value: unknown): void;
  reject(error: unknown): void;
}

interface Watch {
  readonly watchers: Set<Watcher>;
  onUnwatchedError?: (error: unknown) => void;
}

const watches = new WeakMap<object, Watch>();

/**
 * As `promise.then`, but it can be undone, so that racing a long-lived promise again and again holds no memory.
 * `onUnwatchedError` gets a rejection that comes when every watcher has left.
 */
export function watch(
  promise: PromiseLike<unknown>,
  watcher: Watcher,
  onUnwatchedError?: (error: unknown) => void,
): () => void {
  const entry = watches.get(promise) ?? begin(promise);
  entry.watchers.add(watcher);
  entry.onUnwatchedError = onUnwatchedError ?? entry.onUnwatchedError;
  return () => {
    entry.watchers.delete(watcher);
  };
}

function begin(promise: PromiseLike<unknown>): Watch {
  const entry: Watch = { watchers: new Set() };
  watches.set(promise, entry);
  Promise.resolve(promise).then(
    (value) => {
      watches.delete(promise);
      for (const watcher of entry.watchers) watcher.resolve(value);
    },
    (error: unknown) => {
      watches.delete(promise);
      if (entry.watchers.size === 0) entry.onUnwatchedError?.(error);
      for (const watcher of entry.watchers) watcher.reject(error);
    },
  );
  return entry;
}
