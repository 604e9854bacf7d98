import { LoopwireError } from '../../loops/index.js';
import { isCancellation, isThenable, show } from '../../loops/internal.js';
import { ProtocolError } from '../errors.js';
import type { Frame } from '../wire/frame.js';
import type { Connection } from './connection.js';
import { Context } from './context.js';
import type { Handler } from './handler-table.js';
import { encodeError, FaultError } from './remote-errors.js';

/** A session's running handlers: calls them, answers for them, and cancels them. */
export class Work {
  readonly #connection: Connection;
  /** The contexts of handlers that returned a promise. */
  readonly #waiting = new Set<Context>();
  /** Why requests that begin from now on are cancelled from the start. */
  #closedBy: string | undefined;
  /** The same for events. */
  #expiredBy: Error | undefined;
  requests = 0;
  events = 0;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  get count(): number {
    return this.requests + this.events;
  }

  dispatch(frame: Frame): void {
    if (frame.id === undefined) this.#onEvent(frame);
    else this.#onRequest(frame);
  }

  /** Answers a request with a failure. */
  fail(request: Frame, error: unknown): void {
    const { outbox, settings, link } = this.#connection;
    const form = (settings.stacks ?? link.isKin) ? 'with stacks' : 'plain';
    try {
      outbox.add(Object.assign(encodeError(error, form), { id: request.id }));
    } catch {
      // The details are over a limit.
      this.#connection.sendNote(Object.assign(encodeError(error, 'brief'), { id: request.id }));
    }
  }

  /** The caller has given up. */
  cancel(id: string): void {
    for (const context of this.#waiting) {
      if (Context.frameOf(context).id === id)
        Context.cancel(context, 'the caller no longer waits for the reply');
    }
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

  #onRequest(frame: Frame): void {
    const connection = this.#connection;
    const handlers = connection.requestHandlers.match(frame.name!);
    let value: unknown;
    try {
      if (handlers.length > 0) value = connection.decode(frame);
    } catch (error) {
      return this.fail(frame, FaultError.of('undecodable', error));
    }
    const context = new Context(connection, frame);
    if (this.#closedBy !== undefined) Context.cancel(context, this.#closedBy);
    this.requests++;
    this.#offer(handlers, 0, value, context);
  }

  /** Offers a request to each handler in turn, from `index`, until one takes it. */
  #offer(handlers: readonly Handler[], index: number, value: unknown, context: Context): void {
    const handler = handlers[index];
    if (!handler) {
      const name = Context.frameOf(context).name!;
      let remedy = 'Add one with onRequest(), in the tick that creates the session.';
      if (this.#connection.eventHandlers.has(name))
        remedy = 'It is handled as an event: send it with notify().';
      if (index > 0)
        remedy += ' A handler for a pattern passed it on by returning undefined; null is an answer.';
      const message = `No handler takes the request ${show(name)}. ${remedy}`;
      return this.#reject(context, new FaultError('unhandled', 'ERR_UNHANDLED_REQUEST', message));
    }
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
    this.#waiting.add(context);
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
    const { codec, outbox } = this.#connection;
    const request = Context.frameOf(context);
    try {
      if (!Context.isCancelled(context)) {
        const reply = codec.encodeFor(request, result);
        reply.id = request.id;
        reply.isIdOneLine = request.isIdOneLine;
        outbox.add(reply);
      }
    } catch (error) {
      this.fail(request, FaultError.of('unencodable', error));
    }
    this.requests--;
    this.#end(context);
  }

  #reject(context: Context, error: unknown): void {
    const isHeard = !Context.isCancelled(context) && this.#connection.outbox.isOpen;
    if (isHeard) this.fail(Context.frameOf(context), error);
    else if (!(error instanceof FaultError)) this.#report(context, error);
    this.requests--;
    this.#end(context);
  }

  #onEvent(frame: Frame): void {
    const connection = this.#connection;
    const handlers = connection.eventHandlers.match(frame.name ?? '');
    const { messages } = connection;
    if (handlers.length === 0 && !messages?.isObserved) {
      if (!connection.requestHandlers.has(frame.name ?? '')) return;
      const message = `The event ${show(frame.name)} was dropped. That name is handled as a request: send it with request().`;
      return connection.host.report(new LoopwireError('ERR_UNHANDLED_EVENT', message));
    }
    let value: unknown;
    try {
      value = connection.decode(frame);
    } catch (error) {
      // A protocol error has closed the session, and is reported with that.
      return error instanceof ProtocolError ? undefined : connection.host.report(error);
    }
    const context = new Context(connection, frame);
    if (this.#expiredBy) Context.cancel(context, this.#expiredBy);
    this.events++;
    if (messages?.isObserved) messages.next(Object.assign(context.message, { value }));
    let pending: Promise<void>[] | undefined;
    for (const handler of handlers) {
      try {
        const result = handler.handle(value, context);
        if (isThenable(result)) (pending ??= []).push(this.#watch(result, context));
      } catch (error) {
        this.#report(context, error);
      }
    }
    const end = (): void => (this.events--, this.#end(context));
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
    if (!Context.isCancelled(context) || !isCancellation(error)) this.#connection.host.report(error);
  }

  #end(context: Context): void {
    Context.end(context);
    const hasWaited = this.#waiting.size > 0 && this.#waiting.delete(context);
    if (hasWaited) this.#connection.onWorkEnded();
  }
}
