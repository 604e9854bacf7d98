/// <reference lib="esnext.disposable" preserve="true" />
import { TimeoutError } from '../support/errors.js';
import { noop } from '../support/deferred.js';
import { isObservable } from '../support/observable.js';
import { type Clock, type Timer, toClock } from '../time/clock.js';
import { showMillis, type Span, toMillis } from '../time/duration.js';
import { toToken } from './adapt.js';
import {
  type Cancellation,
  type CancellationSource,
  type CancelRequest,
  CONNECT,
  POLL,
  REQUEST,
  Token,
} from './token.js';

/**
 * The right to cancel. Keep it, and hand out `cancellation`.
 *
 * @example
 * ```ts
 * import { DeferredCancellation, delay } from 'loopwire';
 *
 * const source = new DeferredCancellation();
 * const waiting = delay('1h', { signal: source.cancellation });
 * source.cancel('no longer needed');
 * await waiting.catch(console.log);
 * ```
 */
export class DeferredCancellation {
  readonly #token = new Token();

  get cancellation(): Cancellation {
    return this.#token;
  }

  /** Requests the cancellation. Later calls do nothing: the first reason stands. */
  cancel(reason?: unknown): void {
    this.#token[REQUEST](reason);
  }
}

/** Is never requested. It stands in where a cancellation is required and none is wanted. */
export class NullCancellation extends Token {
  override subscribe(_callback: Parameters<Cancellation['subscribe']>[0]): () => void {
    return noop;
  }
}

/** Is requested after a span, with a `TimeoutError` as the reason. It does not keep the process alive. */
export class TimeoutCancellation extends Token {
  readonly #timer: Timer;

  constructor(span: Span, options: { readonly clock?: Clock } = {}) {
    super();
    const ms = toMillis(span, 'The timeout');
    const expire = (): void => this[REQUEST](new TimeoutError(`The timeout of ${showMillis(ms)} has passed`));
    this.#timer = toClock(options.clock).createTimer(expire, { unref: true });
    this.#timer.set(ms);
  }

  /** Clears the timer, for work that ended early. */
  [Symbol.dispose](): void {
    this.#timer.clear();
  }
}

/**
 * Is requested when any of its sources is. It listens to them only while it has subscribers, so it can be made
 * for each operation from a long-lived source. Reading `signal`, or an Observable among the sources, subscribes
 * until it is requested or disposed.
 *
 * @example
 * ```ts
 * import { type Cancellation, CompositeCancellation, TimeoutCancellation } from 'loopwire';
 *
 * async function download(url: string, shutdown: Cancellation): Promise<string> {
 *   using limit = new TimeoutCancellation('10s');
 *   using either = new CompositeCancellation(shutdown, limit);
 *   return await (await fetch(url, { signal: either.signal })).text();
 * }
 * ```
 */
export class CompositeCancellation extends Token {
  #sources: readonly Token[];
  #subscriptions: (() => void)[] = [];

  constructor(...sources: readonly CancellationSource[]) {
    super();
    this.#sources = sources.map(toToken);
    // An Observable does not keep a value for those who ask later.
    if (sources.some(isObservable)) this.subscribe(noop);
  }

  /** Stops following the sources. */
  [Symbol.dispose](): void {
    this[POLL]();
    this.#sources = [];
    this.#unsubscribe();
  }

  /** @internal */
  override [POLL](): CancelRequest | undefined {
    if (super[POLL]()) return super[POLL]();
    let first: CancelRequest | undefined;
    for (const source of this.#sources) {
      const request = source[POLL]();
      if (request && (!first || request.order < first.order)) first = request;
    }
    if (first) this[REQUEST](first.error, first.order);
    return super[POLL]();
  }

  /** @internal */
  override [CONNECT](): () => void {
    this.#subscriptions = this.#sources.map((source) => source.subscribe(() => this[POLL]()));
    return () => this.#unsubscribe();
  }

  #unsubscribe(): void {
    for (const unsubscribe of this.#subscriptions.splice(0)) unsubscribe();
  }
}
