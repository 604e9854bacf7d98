import { LoopwireError } from '../../../loops/index.js';
import {
  type Channel,
  type Failure,
  isCancellation,
  isThenable,
  NONE,
  show,
} from '../../../loops/internal.js';
import { ProtocolError } from '../../errors.js';
import type { Frame } from '../../wire/frame.js';
import type { Codec } from '../values/codec.js';
import { Context, type ContextOwner } from './context.js';
import type { Handler, HandlerTable } from './handler-table.js';
import { applyMapError } from '../values/map-error.js';
import type { SessionSettings } from '../settings.js';
import type { Outbox } from '../sending/outbox.js';
import { encodeError, FaultError } from '../values/remote-errors.js';
import { hasStreams, refuseStream } from '../streams/handler-streams.js';
import type { ServedStreams } from '../streams/served-streams.js';
import { isStreamable } from '../streams/streamable.js';
import { tracing } from '../tracing.js';
import type { ReceivedMessage } from '../types.js';

/** What running handlers need of their session. */
export interface HandlersOwner extends ContextOwner {
  readonly codec: Pick<Codec, 'encodeFor' | 'decode'>;
  readonly outbox: Pick<Outbox, 'add' | 'addNote' | 'whenSent' | 'isOpen' | 'copyForOneUse'>;
  readonly requestHandlers: Pick<HandlerTable, 'match' | 'has'>;
  readonly eventHandlers: Pick<HandlerTable, 'match' | 'has'>;
  readonly streams: Pick<ServedStreams, 'open' | 'close'>;
  readonly sendsStacks: boolean;
  readonly mapError: SessionSettings['mapError'];
  /** A handler that returned a promise has ended. */
  onEnded(): void;
}

/** Is told how the handlers of requests fare. */
export interface HandlerObserver {
  onBegin(): void;
  /** The handler has returned a promise. */
  onAwait(request: Frame): void;
  /** The handler has ended. Its reply has yet to be sent. */
  onEnd(request: Frame, hasAwaited: boolean): void;
  /** Nothing runs any more for a request that its caller cancelled. */
  onCancelledEnd(id: string): void;
}

/** A session's running handlers: calls them, answers for them, and cancels them. */
export class RunningHandlers {
  readonly #owner: HandlersOwner;
  /** The contexts of handlers that returned a promise. */
  readonly #waiting = new Set<Context>();
  /** Those of them that are for requests, by id. Made when a cancel first needs it. */
  #byId: Map<string, Context> | undefined;
  /** Why requests that begin from now on are cancelled from the start. */
  #closedBy: string | undefined;
  /** The same for events. */
  #expiredBy: Error | undefined;
  /** Made when `messages$` is first read. */
  messages: Channel<ReceivedMessage> | undefined;
  observer: HandlerObserver | undefined;
  requests = 0;
  events = 0;

  constructor(owner: HandlersOwner) {
    this.#owner = owner;
  }

  get count(): number {
    return this.requests + this.events;
  }

  /** Whether a running handler has asked for its cancellation, and so may be waiting for it. */
  get hasCancellable(): boolean {
    return [...this.#waiting].some((context) => Context.isCancellable(context));
  }

  begin(frame: Frame): void {
    if (frame.id === undefined) this.#onEvent(frame);
    else this.#onRequest(frame);
  }

  /** Answers a request with a failure. */
  fail(request: Frame, error: unknown): void {
    const { outbox, sendsStacks } = this.#owner;
    const form = sendsStacks ? 'with stacks' : 'plain';
    try {
      outbox.add(Object.assign(encodeError(error, form), { id: request.id }));
    } catch {
      // The details are over a limit.
      outbox.addNote(Object.assign(encodeError(error, 'brief'), { id: request.id }));
    }
  }

  /** The caller has given up. */
  cancel(id: string, hasOverrun: boolean): void {
    const context = this.#find(id);
    if (!context) return this.observer?.onCancelledEnd(id);
    const streams = Context.streamsOf(context);
    if (streams) streams.mustEnd = hasOverrun;
    Context.cancel(context, 'the caller no longer waits for the reply');
  }

  /** No reply can be sent any more. */
  cancelRequests(reason: string): void {
    this.#closedBy = reason;
    for (const context of this.#waiting)
      if (Context.frameOf(context).id !== undefined) Context.cancel(context, reason);
  }

  /** Gives a function that tells whether the handlers that are running now have all ended. */
  watchRunning(): () => boolean {
    const running = [...this.#waiting];
    return () => !running.some((context) => this.#waiting.has(context));
  }

  /** The grace of a stop has run out, also for the events that are still to be dispatched. */
  cancelAll(reason: Error): void {
    this.#expiredBy = reason;
    for (const context of this.#waiting) Context.cancel(context, reason);
  }

  #find(id: string): Context | undefined {
    this.#byId ??= new Map(
      Array.from(this.#waiting, (context) => [Context.frameOf(context).id ?? '', context]),
    );
    return id === '' ? undefined : this.#byId.get(id);
  }

  #onRequest(frame: Frame): void {
    const owner = this.#owner;
    const handlers = owner.requestHandlers.match(frame.name!);
    const context = new Context(owner, frame);
    let value: unknown;
    try {
      if (handlers.length > 0) value = this.#decode(frame, context);
    } catch (error) {
      return this.fail(frame, FaultError.of('undecodable', error));
    }
    if (this.#closedBy !== undefined) Context.cancel(context, this.#closedBy);
    if (tracing.tracer) {
      const name = frame.name!;
      const isKnown = handlers.some(({ pattern, knows }) => !pattern || knows?.(name));
      Context.trace(context, tracing.tracer.startHandler(name, isKnown, frame.extra ?? []));
    }
    this.observer?.onBegin();
    this.requests++;
    this.#offer(handlers, 0, value, context);
  }

  #decode(request: Frame, context: Context): unknown {
    if (!request.extra || !hasStreams(request)) return this.#owner.codec.decode(request);
    const [streams, value] = this.#owner.streams.open(request, context.cancellation);
    Context.setStreams(context, streams);
    return value;
  }

  /** Offers a request to each handler in turn, from `index`, until one takes it. */
  #offer(handlers: readonly Handler[], index: number, value: unknown, context: Context): void {
    const handler = handlers[index];
    if (!handler) {
      const name = Context.frameOf(context).name!;
      let remedy = 'Add one with onRequest(), in the tick that creates the session.';
      if (this.#owner.eventHandlers.has(name)) remedy = 'It is handled as an event: send it with notify().';
      if (index > 0)
        remedy += ' A handler for a pattern passed it on by returning undefined; null is an answer.';
      const message = `No handler takes the request ${show(name)}. ${remedy}`;
      return this.#reject(context, new FaultError('unhandled', 'ERR_UNHANDLED_REQUEST', message));
    }
    handler.inContext(() => this.#call(handlers, index, value, context));
  }

  #call(handlers: readonly Handler[], index: number, value: unknown, context: Context): void {
    const handler = handlers[index]!;
    let result: unknown;
    try {
      result = handler.handle(value, context);
      if (isThenable(result)) return this.#await(result, handlers, index, value, context);
    } catch (error) {
      return this.#reject(context, error);
    }
    if (result === undefined && handler.pattern) this.#offer(handlers, index + 1, value, context);
    else this.#resolve(context, result);
  }

  #await(
    pending: PromiseLike<unknown>,
    handlers: readonly Handler[],
    index: number,
    value: unknown,
    context: Context,
  ): void {
    const request = Context.frameOf(context);
    this.#waiting.add(context);
    this.#byId?.set(request.id!, context);
    this.observer?.onAwait(request);
    if (this.#closedBy !== undefined) Context.cancel(context, this.#closedBy);
    Promise.resolve(pending).then(
      (result) => {
        if (result === undefined && handlers[index]!.pattern)
          this.#offer(handlers, index + 1, value, context);
        else this.#resolve(context, result);
      },
      (error: unknown) => this.#reject(context, error),
    );
  }

  #resolve(context: Context, result: unknown): void {
    const { codec, outbox } = this.#owner;
    const request = Context.frameOf(context);
    const streams = Context.streamsOf(context);
    if (streams?.wantsItems) return this.#await(streams.send(result), NONE, 0, undefined, context);
    if (isStreamable(result)) return this.#reject(context, refuseStream(result, request, this.#owner));
    let failure: Failure | undefined;
    this.observer?.onEnd(request, this.#hasAwaited(context));
    try {
      if (!Context.isCancelled(context)) {
        const reply = codec.encodeFor(request, result, outbox.copyForOneUse);
        reply.id = request.id;
        reply.isIdOneLine = request.isIdOneLine;
        outbox.add(reply);
      }
    } catch (error) {
      this.fail(request, FaultError.of('unencodable', error));
      failure = { error };
    }
    this.#endRequest(context, failure);
  }

  #reject(context: Context, error: unknown): void {
    this.observer?.onEnd(Context.frameOf(context), this.#hasAwaited(context));
    const { outbox, mapError, report } = this.#owner;
    const isHeard = !Context.isCancelled(context) && outbox.isOpen;
    if (isHeard) this.fail(Context.frameOf(context), applyMapError(mapError, error, context, report));
    else if (!(error instanceof FaultError)) this.#report(context, error);
    this.#endRequest(context, { error });
  }

  #hasAwaited(context: Context): boolean {
    return this.#waiting.size > 0 && this.#waiting.has(context);
  }

  #endRequest(context: Context, failure: Failure | undefined): void {
    const id = Context.frameOf(context).id!;
    const streams = Context.streamsOf(context);
    if (streams) this.#owner.streams.close(id, streams);
    Context.tracedOf(context)?.end(failure);
    if (this.observer && Context.isCancelled(context)) this.observer.onCancelledEnd(id);
    if (this.#byId?.get(id) === context) this.#byId.delete(id);
    this.requests--;
    this.#end(context);
  }

  #onEvent(frame: Frame): void {
    const owner = this.#owner;
    const handlers = owner.eventHandlers.match(frame.name ?? '');
    const { messages } = this;
    if (handlers.length === 0 && !messages?.isObserved) {
      if (!owner.requestHandlers.has(frame.name ?? '')) return;
      const message = `The event ${show(frame.name)} was dropped. That name is handled as a request: send it with request().`;
      return owner.report(new LoopwireError('ERR_UNHANDLED_EVENT', message));
    }
    let value: unknown;
    try {
      value = owner.codec.decode(frame);
    } catch (error) {
      // A protocol error has closed the session, and is reported with that.
      return error instanceof ProtocolError ? undefined : owner.report(error);
    }
    const context = new Context(owner, frame);
    if (this.#expiredBy) Context.cancel(context, this.#expiredBy);
    this.events++;
    if (messages?.isObserved) messages.next(Object.assign(context.message, { value }));
    let pending: Promise<void>[] | undefined;
    for (const handler of handlers) {
      handler.inContext(() => {
        try {
          const result = handler.handle(value, context);
          if (isThenable(result)) (pending ??= []).push(this.#watch(result, context));
        } catch (error) {
          this.#report(context, error);
        }
      });
    }
    const end = (): void => {
      this.events--;
      this.#end(context);
    };
    if (!pending) return end();
    this.#waiting.add(context);
    void Promise.all(pending).then(end);
  }

  async #watch(result: PromiseLike<unknown>, context: Context): Promise<void> {
    try {
      await result;
    } catch (error) {
      this.#report(context, error);
    }
  }

  #report(context: Context, error: unknown): void {
    if (!Context.isCancelled(context) || !isCancellation(error)) this.#owner.report(error);
  }

  #end(context: Context): void {
    Context.end(context);
    const hasWaited = this.#waiting.size > 0 && this.#waiting.delete(context);
    if (this.#waiting.size === 0) this.#byId = undefined;
    if (hasWaited) this.#owner.onEnded();
  }
}
