import { LoopwireError } from '../../../loops/index.js';
import { type AsyncContext, Deferred, isCancellation, show, type Token } from '../../../loops/internal.js';
import { SessionClosedError } from '../../errors.js';
import type { Frame } from '../../wire/frame.js';
import { Message } from '../../wire/message.js';
import { END, ITEM, ITEMS_HEADER, STREAM_HEADER, UPLOAD_ENCODING } from '../../wire/protocol.js';
import { decodeError, FaultError } from '../values/remote-errors.js';
import { type Credit, creditNote, parseCredit, WINDOW } from './credit.js';
import { ItemReceiver } from './item-receiver.js';
import { ItemSender } from './item-sender.js';
import { encodeItem, type StreamLine } from './line.js';
import { Source } from './source.js';
import { isStreamable } from './streamable.js';
import type { Streamable } from '../types.js';

/**
 * How long a cancelled source has to end before its request is over without it. A generator that awaits something
 * cannot be made to end. This is less than the second after which a pool takes a handler to be stuck.
 */
const CLOSE_MS = 500;

/** Whether a result is a reply that says how the request ended, as one that a relay passes on may be. */
function isEnding(result: unknown): result is Message {
  return (
    result instanceof Message && ['Interop-Error', STREAM_HEADER].some((name) => result.headers.has(name))
  );
}

/** Whether a request has an upload, or wants its reply as a stream. */
export function hasStreams(request: Frame): boolean {
  return (
    request.header('loopwire-stream') !== undefined || request.header('content-encoding') === UPLOAD_ENCODING
  );
}

/** Closes what a handler gave to a caller that wants one value, and gives the error for that caller. */
export function refuseStream(
  result: Streamable,
  request: Frame,
  session: Pick<StreamLine, 'report'> & { readonly codec: Pick<StreamLine['codec'], 'encodeFor'> },
): FaultError {
  const source = new Source(result, { encode: (value) => encodeItem(session.codec, request, value) });
  source.close().catch((error: unknown) => session.report(error));
  const message = `The handler of ${show(request.name)} gives a stream. Call it with stream(), or list the method in its service's streams option.`;
  return new FaultError('unencodable', 'ERR_STREAM_REPLY', message);
}

/** The streams of one request, on the handler's side: its upload, the items of its reply, or both. */
export class HandlerStreams {
  readonly #line: StreamLine;
  readonly #cancellation: Token;
  #upload: ItemReceiver | undefined;
  #sender: ItemSender | undefined;
  /** The credit for the reply that has come before the handler gave it. */
  #credit: Credit | undefined;
  #starvation: Error | undefined;
  /** The handler's own async context, with its span. A generator does not keep that by itself. */
  handlerContext: AsyncContext | undefined;
  /** Whether a cancelled source is awaited for however long it takes, so that a pool replaces a worker in which it hangs. */
  mustEnd = false;
  /** Replaces an error that the producer throws before its first item. */
  mapEarlyError: ((error: unknown) => unknown) | undefined;

  constructor(line: StreamLine, cancellation: Token) {
    this.#line = line;
    this.#cancellation = cancellation;
    const credit = line.request.header('loopwire-stream');
    if (credit !== undefined) this.#credit = parseCredit(credit);
  }

  /** Whether the caller wants the reply as a stream, and that has not begun. */
  get wantsItems(): boolean {
    return this.#credit !== undefined;
  }

  /** The value for the handler. An upload is the value itself, or one entry of a list of arguments. */
  decode(): unknown {
    const { request, codec } = this.#line;
    const marker = request.extra!.findIndex(
      ([name, value]) => name.toLowerCase() === 'content-encoding' && value === UPLOAD_ENCODING,
    );
    if (marker < 0) return codec.decode(request);
    request.extra!.splice(marker, 1);
    const place = request.header('loopwire-upload');
    if (place === undefined) return this.#openUpload();
    const list = codec.decode(request);
    if (!Array.isArray(list) || !/^\d+$/.test(place) || Number(place) >= list.length)
      throw new LoopwireError(
        'ERR_DECODE',
        `The upload of ${show(request.name)} has no place among its arguments.`,
      );
    return list.with(Number(place), this.#openUpload());
  }

  /** Sends a handler's result as items. Resolves with the reply that ends the stream. */
  async send(result: unknown): Promise<Message> {
    const credit = this.#credit!;
    this.#credit = undefined;
    if (isEnding(result)) return result;
    const items = isStreamable(result) ? result : [result].values();
    return this.handlerContext!.runInAsyncScope(() => this.#sendItems(items, credit));
  }

  onNote(note: Frame): void {
    if (note.name === ITEM) return this.#upload?.push(note);
    if (note.name === END) {
      const error = decodeError(note);
      return this.#upload?.end(error && { error });
    }
    const more = parseCredit(note.header('loopwire-stream') ?? '');
    const credit = this.#credit;
    if (credit) this.#credit = { items: credit.items + more.items, bytes: credit.bytes + more.bytes };
    else this.#sender?.grant(more);
  }

  /** The session gets no more input, so neither items nor credit can come. */
  onInputEnd(): void {
    const error = new SessionClosedError(
      `The stream of ${show(this.#line.request.name)} was cut off, since the other side closed the session.`,
      { written: true },
    );
    this.#starvation = error;
    this.#sender?.starve(error);
    this.#upload?.end({ error });
  }

  /** The handler has ended. */
  close(): void {
    this.#upload?.cut(
      new LoopwireError(
        'ERR_STREAM_CUT',
        `The upload of ${show(this.#line.request.name)} cannot be read once its handler has ended.`,
      ),
    );
  }

  async #sendItems(items: Streamable, credit: Credit): Promise<Message> {
    const { codec, request, onBuffered } = this.#line;
    const source = new Source(items, { encode: (value) => encodeItem(codec, request, value), onBuffered });
    const sender = (this.#sender = new ItemSender(this.#line, source));
    sender.grant(credit);
    if (this.#starvation) sender.starve(this.#starvation);
    try {
      // A sender is stopped only when no reply will be sent either.
      await this.#runUntilCancelled(sender);
      return new Message({ [STREAM_HEADER]: 'end', [ITEMS_HEADER]: sender.count });
    } catch (error) {
      throw this.mapEarlyError && sender.count === 0 ? this.mapEarlyError(error) : error;
    }
  }

  async #runUntilCancelled(sender: ItemSender): Promise<void> {
    const { clock, report } = this.#line;
    const overdue = new Deferred<'overdue'>();
    const timer = clock.createTimer(() => overdue.resolve('overdue'));
    const unsubscribe = this.#cancellation.subscribe(() => {
      sender.stop();
      if (!this.mustEnd) timer.set(CLOSE_MS);
    });
    try {
      const running = sender.run();
      if ((await Promise.race([running, overdue.promise])) !== 'overdue') return;
      running.catch((error: unknown) => {
        if (!isCancellation(error)) report(error);
      });
    } finally {
      timer.clear();
      unsubscribe();
    }
  }

  #openUpload(): ItemReceiver {
    const line = this.#line;
    const tell = (credit: Credit | 'stop'): void => line.outbox.addNote(creditNote(line.request.id!, credit));
    const onBegin = (): void => {
      upload.open(line);
      tell(WINDOW);
    };
    const upload = new ItemReceiver({ grantsAfterEnd: true, onBegin, onLeft: () => tell('stop') }, undefined);
    // This says that uploads are understood. The source stays unread, and the call can be repeated, until the handler reads.
    tell({ items: 0, bytes: 0 });
    this.#cancellation.subscribe((error) => upload.cut(error));
    return (this.#upload = upload);
  }
}
