// The types of handlers, shared by sessions, peers and pools.
import type { Cancellation } from '../../../loops/index.js';
import type { MessageHeaders } from '../../wire/headers.js';
import type { Message } from '../../wire/message.js';
import type { MessageClass } from '../values/message-classes.js';
import type { IpcSession } from '../session.js';
import type { AnyName, EveryName, Name, Received, Reply, Sendable, SendResult, Value } from '../types.js';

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

/** What the handler of a request may return. Where nothing is expected, anything will do, as for any callback. */
type Answer<R> = [R] extends [void] ? unknown : Sendable<R> | Message;
type Handler<Session, V, R = unknown> = (
  value: V,
  context: { readonly session: Session } & HandlerContext,
) => R | PromiseLike<R>;

type NamedHandler<Remote, Local, Kind, N extends keyof Local> = Handler<
  IpcSession<Remote, Local>,
  Kind extends 'request' ? Received<Value<Local, N>> : Value<Local, N>,
  Kind extends 'request' ? Answer<Reply<Local, N>> : unknown
>;

// These are methods, whose parameters are compared loosely, so that a session with an interface is also a plain one.
interface HandlerMethods<Remote, Local, Kind extends 'request' | 'event'> {
  add<N extends Name<Local>>(name: N, handler: NamedHandler<Remote, Local, Kind, N>): () => void;
  add<V = unknown>(
    name: AnyName<Local> | RegExp | undefined,
    handler: Handler<IpcSession<Remote, Local>, V>,
  ): () => void;
  add<T extends object>(type: MessageClass<T>, handler: Handler<IpcSession<Remote, Local>, T>): () => void;
  add<V = unknown>(handler: Handler<IpcSession<Remote, Local>, V>): () => void;
  add<N extends EveryName<Local>>(name: N, handler: NamedHandler<Remote, Local, Kind, N>): () => void;
}

/** `onRequest` and `onMessage`. Each call returns the function that removes the handler. */
export type AddHandler<Remote, Local, Kind extends 'request' | 'event'> = HandlerMethods<
  Remote,
  Local,
  Kind
>['add'];
