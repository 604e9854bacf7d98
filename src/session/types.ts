// The types of sending, shared by sessions, peers and pools.
import type { CancellationSource, Span } from '../../loops/index.js';
import type { ObservableLike } from '../../loops/internal.js';
import type { HeadersInput } from '../wire/headers.js';
import type { Message } from '../wire/message.js';

/** `'sent'` once there is room for more, or `'closed'` if the session ended and the message may not have gone. */
export type SendResult = 'sent' | 'closed';

/** The last argument of `notify` and `broadcast`. */
export interface NotifyOptions {
  readonly headers?: HeadersInput;
}

/** The last argument of `request` and `stream`. `Progress` is the type of the values that `onProgress` gets. */
export interface RequestOptions<Progress = unknown> extends NotifyOptions {
  /** Default: the peer's, which is 30 s. `null` is never. Progress restarts it. */
  readonly timeout?: Span | null;
  /** Rejects the request with `CancelledError`, and cancels its handler. */
  readonly signal?: CancellationSource;
  // A method, so that a callback may declare the type it expects.
  /** Gets each value that the handler gives to `context.progress`. */
  onProgress?(this: void, value: Progress): void;
}

/** An event as `messages$` gives it. */
export type ReceivedMessage = Message & { readonly value: unknown };

/** Something a child printed that is not a message. */
export interface SessionOutput {
  readonly source: 'stdout' | 'stderr';
  readonly text: string;
}

/**
 * The default for a side's messages: any name, any value. For compile-time checks give an interface instead,
 * with a method for each message: `interface Api { add(terms: number[]): number; tick(count: number): void }`.
 */
export type AnyApi = Record<string, (value?: unknown) => unknown>;

export type Name<Api> = string extends keyof Api ? never : keyof Api & string;
export type AnyName<Api> = string extends keyof Api ? string : never;
export type Value<Api, N extends keyof Api> =
  NonNullable<Api[N]> extends (...args: infer A) => unknown ? A[0] : never;
export type Reply<Api, N extends keyof Api> =
  NonNullable<Api[N]> extends (...args: never[]) => infer R ? Awaited<R> : never;
/** What a stream gives for a handler that returns `R`. A plain value is a stream of that one item. */
export type Item<R> =
  R extends AsyncIterable<infer T>
    ? T
    : R extends IterableIterator<infer T>
      ? T
      : R extends ObservableLike<infer T>
        ? T
        : R;
/** What is sent item by item. Arrays, strings and other collections are plain values. */
export type Streamable<T = unknown> = AsyncIterable<T> | IterableIterator<T> | ObservableLike<T>;
/** What may be sent for a `V`. Any kind of stream will do for another. */
export type Sendable<V> = V | (V extends Streamable ? Streamable<Item<V>> : never);
/** What a handler gets for a `V`. Every kind of upload arrives as an async iterable. */
export type Received<V> =
  V extends AsyncIterable<unknown> ? V : V extends Streamable ? AsyncIterable<Item<V>> : V;
export type Arguments<Api, N extends keyof Api, Options> =
  undefined extends Value<Api, N>
    ? [value?: Value<Api, N>, options?: Options]
    : [value: Value<Api, N>, options?: Options];
/** As `Arguments`, for a call that takes any kind of stream as its upload. */
export type CallArguments<Api, N extends keyof Api> =
  undefined extends Value<Api, N>
    ? [value?: Sendable<Value<Api, N>>, options?: RequestOptions]
    : [value: Sendable<Value<Api, N>>, options?: RequestOptions];
/** The names of a typed side, or any name. Overloads that take it come last, since TypeScript explains only the last. */
export type EveryName<Api> = keyof Api & string;
