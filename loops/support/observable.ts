// Recognises the Observables that users hand over, and lets the library's own objects pass for one.
import type { InteropObservable, Observable, Subscribable } from 'rxjs';
import { observable } from 'rxjs/internal/symbol/observable';
import { isThenable } from './deferred.js';

/** An Observable of RxJS, or of any library that follows its protocol. */
export type ObservableLike<T> = Observable<T> | InteropObservable<T>;

/** The key of the method by which RxJS turns an object into an Observable. It is text if there is no such symbol. */
export const OBSERVABLE: typeof Symbol.observable = observable as typeof Symbol.observable;

/** Whether a value is to be taken as an Observable. A promise, an async iterable or a Cancellation never is. */
export function isObservable(value: unknown): value is ObservableLike<unknown> {
  if (typeof value !== 'object' || value === null || !interopMethodOf(value)) return false;
  return !isThenable(value) && !(Symbol.asyncIterator in value) && !('throwIfRequested' in value);
}

/** What to subscribe to, for a value that `isObservable`. */
export function toSubscribable<T>(source: ObservableLike<T>): Subscribable<T> {
  return interopMethodOf(source)!.call(source) as Subscribable<T>;
}

/** A library that loaded before a polyfill of `Symbol.observable` uses the text, and one that loaded after it the symbol. */
function interopMethodOf(value: object): (() => unknown) | undefined {
  const methods = value as Record<PropertyKey, unknown>;
  const method = methods['@@observable'] ?? (Symbol.observable && methods[Symbol.observable]);
  return typeof method === 'function' ? (method as () => unknown) : undefined;
}
