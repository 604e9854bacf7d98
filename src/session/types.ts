// The types of sending, shared by sessions, peers and pools.
import type { CancellationSource, Span } from '../../loops/index.js';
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
export type Item<R> = R extends AsyncIterable<infer T> ? T : R;
export type Arguments<Api, N extends keyof Api, Options> =
  undefined extends Value<Api, N>
    ? [value?: Value<Api, N>, options?: Options]
    : [value: Value<Api, N>, options?: Options];
