// The types of sending and handling, shared by sessions, peers and pools.
import type { Cancellation, CancellationSource, Span } from '../../loops/index.js';
import type { HeadersInput, MessageHeaders } from '../wire/headers.js';
import type { Message } from '../wire/message.js';
import type { MessageClass } from './message-classes.js';
import type { IpcSession } from './session.js';

/** `'sent'` once there is room for more, or `'closed'` if the session ended and the message may not have gone. */
export type SendResult = 'sent' | 'closed';

/** The last argument of `notify` and `broadcast`. */
export interface NotifyOptions {
  readonly headers?: HeadersInput;
}

/** The last argument of `request`. */
export interface RequestOptions extends NotifyOptions {
  /** Default: the peer's, which is 30 s. `null` is never. Progress restarts it. */
  readonly timeout?: Span | null;
  /** Rejects the request with `CancelledError`, and cancels its handler. */
  readonly signal?: CancellationSource;
  // A method, so that a callback may declare the type it expects.
  /** Gets each value that the handler gives to `context.progress`. */
  onProgress?(this: void, value: unknown): void;
}

/** A handler's second argument. */
export interface HandlerContext {
  /** The message as it arrived. */
  readonly message: Message;
  readonly headers: MessageHeaders;
  readonly session: IpcSession;
  /**
   * Requested when the peer's grace runs out. For a request, also when its caller gives up or its session
   * closes, after which no reply is sent.
   */
  readonly cancellation: Cancellation;
  /** Tells the caller of a request how it is going, and restarts its timeout. Does nothing for an event. */
  readonly progress: (value?: unknown) => Promise<SendResult>;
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
type Value<Api, N extends keyof Api> =
  NonNullable<Api[N]> extends (...args: infer A) => unknown ? A[0] : never;
export type Reply<Api, N extends keyof Api> =
  NonNullable<Api[N]> extends (...args: never[]) => infer R ? Awaited<R> : never;
export type Arguments<Api, N extends keyof Api, Options> =
  undefined extends Value<Api, N>
    ? [value?: Value<Api, N>, options?: Options]
    : [value: Value<Api, N>, options?: Options];

/** What the handler of a request may return. Where nothing is expected, anything will do, as for any callback. */
type Answer<R> = [R] extends [void] ? unknown : R | Message;
type Handler<Session, V, R = unknown> = (
  value: V,
  context: { readonly session: Session } & HandlerContext,
) => R | PromiseLike<R>;

/** `onRequest` and `onMessage`. Each call returns the function that removes the handler. */
export interface AddHandler<Remote, Local, Kind extends 'request' | 'event'> {
  <N extends Name<Local>>(
    name: N,
    handler: Handler<
      IpcSession<Remote, Local>,
      Value<Local, N>,
      Kind extends 'request' ? Answer<Reply<Local, N>> : unknown
    >,
  ): () => void;
  <V = unknown>(
    name: AnyName<Local> | RegExp | undefined,
    handler: Handler<IpcSession<Remote, Local>, V>,
  ): () => void;
  <T extends object>(type: MessageClass<T>, handler: Handler<IpcSession<Remote, Local>, T>): () => void;
  <V = unknown>(handler: Handler<IpcSession<Remote, Local>, V>): () => void;
}
