import type { Observable } from 'rxjs';
import type { StopOptions } from '../../loops/index.js';
import { Channel, invalidArgument, requireOptions, show, toGrace } from '../../loops/internal.js';
import type { SessionEnd } from '../errors.js';
import { Frame } from '../wire/frame.js';
import { Message } from '../wire/message.js';
import { nameOfInstance, requireName } from './codec.js';
import type { Connection } from './connection.js';
import { CALL_OPTIONS, NOTIFY_OPTIONS, REQUEST_OPTIONS } from './option-names.js';
import type {
  AddHandler,
  AnyApi,
  AnyName,
  Arguments,
  Name,
  NotifyOptions,
  ReceivedMessage,
  Reply,
  RequestOptions,
  SendResult,
  SessionOutput,
} from './types.js';

/** @internal The key of a session's inside. */
export const CONNECTION = Symbol('connection');

/**
 * One conversation with another process or thread, made by an `IpcPeer`. Either side can ask and tell.
 * `Remote` lists the messages that the other side takes, and `Local` those that this side does.
 */
export class IpcSession<Remote = AnyApi, Local = Remote> {
  /** @internal */
  readonly [CONNECTION]: Connection;
  /** The child's process id, if the other side is a child that could be started. */
  readonly pid: number | undefined;
  /**
   * Answers requests with what the handler returns or throws. A name has one handler. A handler for a RegExp
   * or for everything passes a request on by returning `undefined`. A session's handlers come before its peer's.
   */
  readonly onRequest: AddHandler<Remote, Local, 'request'>;
  /** Handles events. Every handler that matches is called; one that throws is an `error` event of the peer. */
  readonly onMessage: AddHandler<Remote, Local, 'event'>;

  /** @internal */
  constructor(connection: Connection) {
    this[CONNECTION] = connection;
    this.pid = connection.link.pid;
    this.onRequest = connection.requestHandlers.add;
    this.onMessage = connection.eventHandlers.add;
  }

  /** Each event as it is dispatched. Completes after the last. */
  get messages$(): Observable<ReceivedMessage> {
    const connection = this[CONNECTION];
    connection.messages ??= new Channel();
    connection.closing.review();
    return connection.messages.values$;
  }

  /** A child's stderr, and text on its stdout that is not a message. With no subscriber, both go to stderr. */
  get output$(): Observable<SessionOutput> {
    return this[CONNECTION].output.channel.values$;
  }

  /** Resolves when the session has closed, for whatever reason, and a child has exited. Never rejects. */
  get closed(): Promise<SessionEnd> {
    return this[CONNECTION].closing.closed;
  }

  /**
   * Sends a request and gives its decoded reply. Rejects with `RemoteError`, `TimeoutError`, `CancelledError`
   * or `SessionClosedError`, or with a `LoopwireError` if a value cannot be encoded or decoded.
   */
  request<N extends Name<Remote>>(
    name: N,
    ...args: Arguments<Remote, N, RequestOptions>
  ): Promise<Reply<Remote, N>>;
  request<R = unknown>(name: AnyName<Remote>, value?: unknown, options?: RequestOptions): Promise<R>;
  request<R = unknown>(instance: object, options?: RequestOptions): Promise<R>;
  request(what: unknown, value?: unknown, options?: RequestOptions): Promise<unknown> {
    const { calls, codec } = this[CONNECTION];
    return new Promise((resolve, reject) => {
      if (typeof what !== 'string')
        [what, value, options] = [nameOfInstance(what), what, value as RequestOptions];
      if (options !== undefined) requireOptions(options, 'request(name, value, options)', REQUEST_OPTIONS);
      calls.begin(codec.encode(requireName(what), value, options?.headers), options, false, resolve, reject);
    });
  }

  /**
   * Sends an event. Await it to keep to the receiver's pace. Rejects only if the message cannot be encoded.
   * Bytes of 16 KiB and more may not be copied, here or in a request: leave them unchanged until it resolves.
   */
  notify<N extends Name<Remote>>(name: N, ...args: Arguments<Remote, N, NotifyOptions>): Promise<SendResult>;
  notify(name: AnyName<Remote>, value?: unknown, options?: NotifyOptions): Promise<SendResult>;
  notify(instance: object, options?: NotifyOptions): Promise<SendResult>;
  notify(what: unknown, value?: unknown, options?: NotifyOptions): Promise<SendResult> {
    const connection = this[CONNECTION];
    try {
      return connection.send(encodeEvent(connection, what, value, options));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Sends a whole message as a request, with an id unless it has one. Gives the whole reply, even a failure. */
  call(message: Message, options?: Omit<RequestOptions, 'headers'>): Promise<Message> {
    return new Promise((resolve, reject) => {
      const frame = toFrame(message);
      if (options !== undefined) requireOptions(options, 'call()', CALL_OPTIONS);
      if (!frame.name)
        throw invalidArgument('A request needs an Interop-Rpc-Class header, or it is taken for a reply.');
      this[CONNECTION].calls.begin(frame, options, true, resolve as (reply: unknown) => void, reject);
    });
  }

  /** Sends a whole message as it is. */
  async send(message: Message): Promise<SendResult> {
    return this[CONNECTION].send(toFrame(message));
  }

  /**
   * Rejects pending requests, lets running request handlers answer, flushes, and ends a child. What is not done
   * within the grace is cut short. Never rejects. A request handler may call it, but must not await it.
   */
  close(options: StopOptions = {}): Promise<void> {
    const { closing } = this[CONNECTION];
    const graceMs = toGrace(options, 'close()');
    return closing.request(graceMs).then(() => {});
  }

  /** Closes the session at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** @internal The frame for the arguments of `notify`. */
export function encodeEvent(
  { codec }: Connection,
  what: unknown,
  value: unknown,
  options?: NotifyOptions,
): Frame {
  if (typeof what !== 'string') [what, value, options] = [nameOfInstance(what), what, value as NotifyOptions];
  if (options !== undefined) requireOptions(options, 'notify(name, value, options)', NOTIFY_OPTIONS);
  return codec.encode(requireName(what), value, options?.headers);
}

function toFrame(message: Message): Frame {
  if (message instanceof Message) return Frame.from(message.headers, message.body);
  throw invalidArgument(
    `call() and send() take a Message, not ${show(message)}. For values use request() or notify().`,
  );
}
