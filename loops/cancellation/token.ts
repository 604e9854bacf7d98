import type { Subscribable } from 'rxjs';
import { Observable } from 'rxjs/internal/Observable';
import { CancelledError, requireFunction } from '../support/errors.js';
import { noop } from '../support/deferred.js';
import { OBSERVABLE, type ObservableLike } from '../support/observable.js';

/** The ability to observe a request to cancel, without the right to make one. Cancellation is advisory. */
export interface Cancellation {
  /** Once true, always true. */
  isRequested(): boolean;
  /** Throws `CancelledError`, with the first reason given as its `cause`. */
  throwIfRequested(): void;
  /** Calls back once, and at once if already requested. Returns the function that unsubscribes. */
  subscribe(callback: (error: CancelledError) => void): () => void;
  /** The same request for APIs that take an AbortSignal. Its `reason` is the `CancelledError`. */
  readonly signal: AbortSignal;
}

/** What every option named `signal` takes. An Observable cancels with its first value, or with its error. */
export type CancellationSource = Cancellation | AbortSignal | ObservableLike<unknown>;

/** @internal This and the next two are the keys of a token's methods that users must not reach. */
export const REQUEST = Symbol('request');
/** @internal */
export const POLL = Symbol('poll');
/** @internal */
export const CONNECT = Symbol('connect');

/** @internal */
export interface CancelRequest {
  readonly error: CancelledError;
  /** Orders requests, so that a composite can tell which source came first. */
  readonly order: number;
}

let requests = 0;

/** The one implementation of `Cancellation`. It allocates nothing until it is observed. */
export class Token implements Cancellation {
  #request: CancelRequest | undefined;
  #subscribers: Set<(error: CancelledError) => void> | undefined;
  #signal: AbortSignal | undefined;
  #disconnect: (() => void) | undefined;

  isRequested(): boolean {
    return this[POLL]() !== undefined;
  }

  throwIfRequested(): void {
    const request = this[POLL]();
    if (request) throw request.error;
  }

  subscribe(callback: (error: CancelledError) => void): () => void {
    requireFunction(callback, 'The callback of subscribe()');
    const request = this[POLL]();
    if (request) {
      callback(request.error);
      return noop;
    }
    // The wrapper lets one function be subscribed twice, which the Set would otherwise merge.
    const subscriber = (error: CancelledError): void => callback(error);
    const subscribers = (this.#subscribers ??= new Set());
    subscribers.add(subscriber);
    this.#disconnect ??= this[CONNECT]();
    return () => {
      if (subscribers.delete(subscriber) && subscribers.size === 0) this.#release();
    };
  }

  get signal(): AbortSignal {
    if (!this.#signal) {
      const controller = new AbortController();
      this.#signal = controller.signal;
      this.subscribe((error) => controller.abort(error));
    }
    return this.#signal;
  }

  /** Lets RxJS take it as an Observable, which gives the `CancelledError` and completes. */
  [OBSERVABLE](): Subscribable<CancelledError> {
    return new Observable((subscriber) =>
      this.subscribe((error) => {
        subscriber.next(error);
        subscriber.complete();
      }),
    );
  }

  /** @internal Gives the request to cancel, if there has been one. A token that follows sources checks them first. */
  [POLL](): CancelRequest | undefined {
    return this.#request;
  }

  /** @internal Starts following the sources when the first subscriber comes. The result is called when the last leaves. */
  [CONNECT](): () => void {
    return noop;
  }

  /**
   * @internal Requests the cancellation, unless it has been requested before. If a subscriber throws, the others are
   * still called and its error becomes an uncaught exception.
   */
  [REQUEST](reason?: unknown, order = ++requests): void {
    if (this.#request) return;
    const error = reason instanceof CancelledError ? reason : new CancelledError(reason);
    this.#request = { error, order };
    this.#release();
    for (const subscriber of this.#subscribers ?? []) {
      try {
        subscriber(error);
      } catch (thrown) {
        queueMicrotask(() => {
          throw thrown;
        });
      }
    }
    this.#subscribers = undefined;
  }

  #release(): void {
    this.#disconnect?.();
    this.#disconnect = undefined;
  }
}
