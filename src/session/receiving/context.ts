import type { CancelledError } from '../../../loops/index.js';
import { inThisContext, REQUEST, requireFunction, Token } from '../../../loops/internal.js';
import type { Frame } from '../../wire/frame.js';
import type { MessageHeaders } from '../../wire/headers.js';
import type { Message } from '../../wire/message.js';
import { PROGRESS, REQUEST_HEADER } from '../../wire/protocol.js';
import type { Codec } from '../values/codec.js';
import type { HandlerContext } from './handler-types.js';
import { CLOSED, type Outbox } from '../sending/outbox.js';
import type { Report } from '../report.js';
import type { IpcSession } from '../session.js';
import type { HandlerStreams } from '../streams/handler-streams.js';
import type { TracedHandler } from '../tracing.js';
import type { SendResult } from '../types.js';

/** What a handler's context needs of its session. */
export interface ContextOwner {
  readonly session: IpcSession;
  readonly codec: Pick<Codec, 'encodeFor'>;
  readonly outbox: Pick<Outbox, 'add' | 'whenSent'>;
  readonly report: Report;
}

/** Whoever cancels has nothing to do with the handler, so its subscribers keep their own async context. */
class HandlerToken extends Token {
  override subscribe(callback: (error: CancelledError) => void): () => void {
    requireFunction(callback, 'The callback of subscribe()');
    return super.subscribe(inThisContext(callback));
  }
}

/** A handler's context. Whatever the handler does not ask for is never made. */
export class Context implements HandlerContext {
  readonly #owner: ContextOwner;
  readonly #frame: Frame;
  #message: Message | undefined;
  #token: Token | undefined;
  #isOver = false;
  #traced: TracedHandler | undefined;
  #streams: HandlerStreams | undefined;

  constructor(owner: ContextOwner, frame: Frame) {
    this.#owner = owner;
    this.#frame = frame;
  }

  get message(): Message {
    return (this.#message ??= this.#frame.toMessage());
  }

  get headers(): MessageHeaders {
    return this.message.headers;
  }

  get session(): IpcSession {
    return this.#owner.session;
  }

  get cancellation(): Token {
    return (this.#token ??= new HandlerToken());
  }

  // A getter, so that `progress` can be destructured.
  get progress(): (value?: unknown) => Promise<SendResult> {
    return (value) => {
      const { id } = this.#frame;
      if (id === undefined || this.#isOver || Context.isCancelled(this)) return CLOSED;
      const { codec, outbox, report } = this.#owner;
      try {
        outbox.add(
          Object.assign(codec.encodeFor(this.#frame, value), { name: PROGRESS }).add(REQUEST_HEADER, id),
        );
      } catch (error) {
        // Handlers rarely await progress, and one bad value must not end the process.
        report(error);
      }
      return outbox.whenSent();
    };
  }

  static frameOf(context: Context): Frame {
    return context.#frame;
  }

  static isOver(context: Context): boolean {
    return context.#isOver;
  }

  /** Whether a caller's cancellation could have any effect on the handler. */
  static isCancellable(context: Context): boolean {
    return context.#token !== undefined && context.#frame.id !== undefined;
  }

  static isCancelled(context: Context): boolean {
    return context.#token?.isRequested() === true;
  }

  static cancel(context: Context, reason: unknown): void {
    context.cancellation[REQUEST](reason);
  }

  static trace(context: Context, traced: TracedHandler): void {
    context.#traced = traced;
  }

  static setStreams(context: Context, streams: HandlerStreams): void {
    context.#streams = streams;
  }

  static streamsOf(context: Context): HandlerStreams | undefined {
    return context.#streams;
  }

  static tracedOf(context: Context): TracedHandler | undefined {
    return context.#traced;
  }

  static end(context: Context): void {
    context.#isOver = true;
  }
}
