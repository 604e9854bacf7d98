import type { Observable } from 'rxjs';
import type { Clock, StopOptions } from '../../loops/index.js';
import { inThisContext, invalidArgument, requireOptions, show, toGrace } from '../../loops/internal.js';
import type { SessionEnd } from '../errors.js';
import { Frame, JSON_TYPE } from '../wire/frame.js';
import type { HeadersInput } from '../wire/headers.js';
import { Message } from '../wire/message.js';
import { type CallSettings, type Encoder, toCallSettings, type WorkerSession } from './sending/callee.js';
import { nameOfInstance, requireName } from './values/codec.js';
import type { AddHandler } from './receiving/handler-types.js';
import { CALL_OPTIONS, NOTIFY_OPTIONS } from './option-names.js';
import { makeRequest, makeStream } from './sending/request.js';
import { isStreamable } from './streams/streamable.js';
import type {
  AnyApi,
  AnyName,
  Arguments,
  CallArguments,
  EveryName,
  Item,
  Name,
  NotifyOptions,
  ReceivedMessage,
  Reply,
  RequestOptions,
  SendResult,
  SessionOutput,
} from './types.js';

/** @internal The key of a session's inside. */
export const INSIDE = Symbol('inside');

/** @internal What the public methods of a session are built on. */
export interface SessionInside extends WorkerSession {
  readonly clock: Clock;
  readonly requestHandlers: { readonly add: (...args: unknown[]) => () => void };
  readonly eventHandlers: SessionInside['requestHandlers'];
  readonly messages$: Observable<ReceivedMessage>;
  readonly output$: Observable<SessionOutput>;
  /** The frame of a request that is given to `call` no more than once. */
  encodeRequest(name: string, value: unknown, headers: HeadersInput | undefined): Frame;
  /** Sends an event. Throws if this frame cannot be sent. */
  send(frame: Frame): Promise<SendResult>;
}

/**
 * One conversation with another process or thread, made by an `IpcPeer`. Either side can ask and tell.
 * `Remote` lists the messages that the other side takes, and `Local` those that this side does.
 */
export class IpcSession<Remote = AnyApi, Local = Remote> {
  /** @internal */
  readonly [INSIDE]: SessionInside;
  /** The child's process id, if the other side is a child that could be started. */
  readonly pid: number | undefined;
  /**
   * Answers requests with what the handler returns or throws. A name has one handler. A handler for a RegExp or for
   * everything passes a request on by returning `undefined`. A session's handlers come before its peer's. A handler has
   * the async context in which it was added, and may return a `Message` to set the reply's headers and body.
   */
  readonly onRequest: AddHandler<Remote, Local, 'request'>;
  /** Handles events. Every handler that matches is called; one that throws is an `error` event of the peer. */
  readonly onMessage: AddHandler<Remote, Local, 'event'>;

  /** @internal */
  constructor(inside: SessionInside) {
    this[INSIDE] = inside;
    this.pid = inside.link.pid;
    this.onRequest = inside.requestHandlers.add;
    this.onMessage = inside.eventHandlers.add;
  }

  /** Each event as it is dispatched. Completes after the last. */
  get messages$(): Observable<ReceivedMessage> {
    return this[INSIDE].messages$;
  }

  /** A child's stderr, and text on its stdout that is not a message. With no subscriber, both go to stderr. */
  get output$(): Observable<SessionOutput> {
    return this[INSIDE].output$;
  }

  /** Resolves when the session has closed, for whatever reason, and a child has exited. Never rejects. */
  get closed(): Promise<SessionEnd> {
    return this[INSIDE].closed;
  }

  /**
   * Sends a request and gives its decoded reply. Rejects with `RemoteError`, `TimeoutError`, `CancelledError`
   * or `SessionClosedError`, or with a `LoopwireError` if a value cannot be encoded or decoded. The value is sent as it
   * is now. An async iterable, an iterator or an Observable is uploaded as a stream.
   */
  request<N extends Name<Remote>>(
    name: N,
    ...args: Arguments<Remote, N, RequestOptions>
  ): Promise<Reply<Remote, N>>;
  request<R = unknown>(name: AnyName<Remote>, value?: unknown, options?: RequestOptions): Promise<R>;
  request<R = unknown>(instance: object, options?: RequestOptions): Promise<R>;
  request<N extends EveryName<Remote>>(name: N, ...args: CallArguments<Remote, N>): Promise<Reply<Remote, N>>;
  request(what: unknown, value?: unknown, options?: RequestOptions): Promise<unknown> {
    return makeRequest(what, value, options, this[INSIDE], sendRequest);
  }

  /**
   * Gives the items that a handler yields, at the pace at which they are taken. Nothing is sent before the first
   * `next()`, and leaving the loop ends the handler. The timeout limits each wait for an item. RxJS's `from()` takes
   * the result, and unsubscribing ends the handler too.
   */
  stream<N extends Name<Remote>>(
    name: N,
    ...args: Arguments<Remote, N, RequestOptions>
  ): AsyncIterableIterator<Item<Reply<Remote, N>>>;
  stream<T = unknown>(
    name: AnyName<Remote>,
    value?: unknown,
    options?: RequestOptions,
  ): AsyncIterableIterator<T>;
  stream<T = unknown>(instance: object, options?: RequestOptions): AsyncIterableIterator<T>;
  stream<N extends EveryName<Remote>>(
    name: N,
    ...args: CallArguments<Remote, N>
  ): AsyncIterableIterator<Item<Reply<Remote, N>>>;
  stream(what: unknown, value?: unknown, options?: RequestOptions): AsyncIterableIterator<unknown> {
    return makeStream(what, value, options, this[INSIDE], sendRequest);
  }

  /**
   * Sends an event. Await it to keep to the receiver's pace. Rejects only if the message cannot be encoded.
   */
  notify<N extends Name<Remote>>(name: N, ...args: Arguments<Remote, N, NotifyOptions>): Promise<SendResult>;
  notify(name: AnyName<Remote>, value?: unknown, options?: NotifyOptions): Promise<SendResult>;
  notify(instance: object, options?: NotifyOptions): Promise<SendResult>;
  notify<N extends EveryName<Remote>>(
    name: N,
    ...args: Arguments<Remote, N, NotifyOptions>
  ): Promise<SendResult>;
  notify(what: unknown, value?: unknown, options?: NotifyOptions): Promise<SendResult> {
    const inside = this[INSIDE];
    try {
      return inside.send(encodeEvent(inside.codec, what, value, options));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /**
   * Sends a whole message as a request, with an id unless it has one. Gives the whole reply, even a failure. It does
   * not pass on the items of a stream, so relay one with `(value) => backend.stream(name, value)`.
   */
  call(message: Message, options?: Omit<RequestOptions, 'headers'>): Promise<Message> {
    return new Promise((resolve, reject) => {
      const frame = toFrame(message);
      if (options !== undefined) requireOptions(options, 'call()', CALL_OPTIONS);
      if (!frame.name)
        throw invalidArgument('A request needs an Interop-Rpc-Class header, or it is taken for a reply.');
      const inside = this[INSIDE];
      const settings = toCallSettings(options, inside.codec.settings.timeoutMs);
      inside.call(frame, {
        ...settings,
        onProgress: settings.onProgress && inThisContext(settings.onProgress),
        isWhole: true,
        resolve,
        reject,
      });
    });
  }

  /** Sends a whole message as it is. */
  async send(message: Message): Promise<SendResult> {
    return this[INSIDE].send(toFrame(message));
  }

  /**
   * Rejects pending requests, lets running request handlers answer, flushes, and ends a child. What is not done within
   * the grace is cut short. Never rejects. A request handler may call it, but must not await it. Await it before
   * `process.exit()`, which writes unsent messages only as far as the pipe takes them.
   */
  close(options: StopOptions = {}): Promise<void> {
    const graceMs = toGrace(options, 'close()');
    return this[INSIDE].close(graceMs).then(() => {});
  }

  /** Closes the session at the end of an `await using` block. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** @internal The frame for the arguments of `notify`. */
export function encodeEvent(codec: Encoder, what: unknown, value: unknown, options?: NotifyOptions): Frame {
  if (typeof what !== 'string') [what, value, options] = [nameOfInstance(what), what, value as NotifyOptions];
  if (options !== undefined) requireOptions(options, 'notify(name, value, options)', NOTIFY_OPTIONS);
  const frame = codec.encode(requireName(what), value, options?.headers);
  if (isStreamable(value) && frame.type === JSON_TYPE) warnOfStreamInEvent(frame.name!, value);
  return frame;
}

let hasWarnedOfStream = false;

function warnOfStreamInEvent(name: string, value: object): void {
  if (hasWarnedOfStream) return;
  hasWarnedOfStream = true;
  const kind = Symbol.asyncIterator in value ? 'an async iterable' : 'an iterator or an Observable';
  process.emitWarning(
    `The value of the event ${show(name)} is ${kind}, which JSON turns into a plain object without its items. ` +
      'Upload it with request(), or send an event for each item.',
    { code: 'LOOPWIRE_STREAM_IN_EVENT' },
  );
}

function sendRequest(
  inside: SessionInside,
  name: string,
  value: unknown,
  headers: HeadersInput | undefined,
  settings: CallSettings,
): Promise<unknown> {
  return new Promise((resolve, reject) => {
    const { timeoutMs, signal, onProgress, streams } = settings;
    inside.call(inside.encodeRequest(name, value, headers), {
      timeoutMs,
      signal,
      streams,
      onProgress: onProgress && inThisContext(onProgress),
      resolve,
      reject,
    });
  });
}

function toFrame(message: Message): Frame {
  if (message instanceof Message) return Frame.from(message.headers, Buffer.from(message.body));
  throw invalidArgument(
    `call() and send() take a Message, not ${show(message)}. For values use request() or notify().`,
  );
}
