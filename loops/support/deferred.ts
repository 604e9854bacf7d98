export function noop(): void {}

/** A promise with its resolve and reject functions. */
export class Deferred<T = void> {
  resolve!: (value: T) => void;
  reject!: (error: unknown) => void;
  readonly promise = new Promise<T>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });

  /** Rejects without an unhandled rejection if nobody is listening. */
  rejectQuietly(error: unknown): void {
    this.promise.catch(noop);
    this.reject(error);
  }
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null | undefined)?.then === 'function';
}
