import type { Unsubscribable } from 'rxjs';
import { invalidArgument, show } from '../support/errors.js';
import { isObservable, type ObservableLike, toSubscribable } from '../support/observable.js';
import {
  type Cancellation,
  type CancellationSource,
  type CancelRequest,
  CONNECT,
  POLL,
  REQUEST,
  Token,
} from './token.js';

/** Wraps an AbortSignal or a user's own Cancellation. It listens to that source only while it has subscribers. */
class ForeignToken extends Token {
  readonly #source: Cancellation | AbortSignal;

  constructor(source: Cancellation | AbortSignal) {
    super();
    this.#source = source;
  }

  override [POLL](): CancelRequest | undefined {
    // A source that fired unobserved does not say when, so a composite treats it as the earliest.
    if (!super[POLL]()) this.#copyRequest(0);
    return super[POLL]();
  }

  override [CONNECT](): () => void {
    const source = this.#source;
    const fire = (): void => this.#copyRequest(undefined);
    if (!('aborted' in source)) return source.subscribe(fire);
    source.addEventListener('abort', fire);
    return () => source.removeEventListener('abort', fire);
  }

  #copyRequest(order: number | undefined): void {
    const source = this.#source;
    try {
      if (!('aborted' in source)) source.throwIfRequested();
      else if (source.aborted) this[REQUEST](source.reason, order);
    } catch (error) {
      this[REQUEST](error, order);
    }
  }
}

/** Is requested by an Observable's first value. It is subscribed while it has subscribers, and for a moment after each use. */
class ObservableToken extends Token {
  readonly #source: ObservableLike<unknown>;
  #subscription: Unsubscribable | undefined;
  #hasSubscribers = false;

  constructor(source: ObservableLike<unknown>) {
    super();
    this.#source = source;
  }

  override [POLL](): CancelRequest | undefined {
    if (!super[POLL]() && !this.#subscription) {
      const request = (reason: unknown): void => this[REQUEST](reason);
      this.#subscription = toSubscribable(this.#source).subscribe({ next: request, error: request });
      this.#leaveIfUnused();
    }
    return super[POLL]();
  }

  override [CONNECT](): () => void {
    this.#hasSubscribers = true;
    return () => {
      this.#hasSubscribers = false;
      this.#leaveIfUnused();
    };
  }

  /** It waits a microtask. An operation that checks and then subscribes would otherwise start a cold source twice. */
  #leaveIfUnused(): void {
    void Promise.resolve().then(() => {
      if (this.#hasSubscribers) return;
      this.#subscription?.unsubscribe();
      this.#subscription = undefined;
    });
  }
}

const adapted = new WeakMap<CancellationSource, Token>();

/**
 * Checks the value of a `signal` option and gives it as a token. One source always gives the same token, except that
 * each use of an Observable subscribes afresh, as `takeUntil` does.
 */
export function toToken(source: CancellationSource): Token {
  if (source instanceof Token) return source;
  if (isObservable(source)) return new ObservableToken(source);
  let token = adapted.get(source);
  if (token) return token;
  const given = Object(source) as object;
  if (
    !('aborted' in given && 'addEventListener' in given) &&
    !('throwIfRequested' in given && 'subscribe' in given)
  ) {
    const hint =
      'cancellation' in given ? ' Pass its .cancellation.' : 'signal' in given ? ' Pass its .signal.' : '';
    throw invalidArgument(`A signal must be an AbortSignal or a Cancellation, not ${show(source)}.${hint}`);
  }
  adapted.set(source, (token = new ForeignToken(source)));
  return token;
}

/** As `toToken`, for an option that may be left out. */
export function toOptionalToken(source: CancellationSource | null | undefined): Token | undefined {
  return source === undefined || source === null ? undefined : toToken(source);
}
