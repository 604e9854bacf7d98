import { LoopwireError } from '../../../loops/index.js';
import { currentContext, type Failure, isCancellation, show } from '../../../loops/internal.js';
import { Frame, JSON_TYPE } from '../../wire/frame.js';
import { type HeadersInput, MessageHeaders } from '../../wire/headers.js';
import {
  CREDIT,
  END,
  ITEM,
  REQUEST_HEADER,
  STREAM_HEADER,
  UPLOAD_ENCODING,
  UPLOAD_HEADER,
} from '../../wire/protocol.js';
import { encodeError } from '../values/remote-errors.js';
import { formatCredit, parseCredit, WINDOW } from './credit.js';
import type { ItemReceiver } from './item-receiver.js';
import { ItemSender } from './item-sender.js';
import { encodeItem, type StreamLine } from './line.js';
import { Source } from './source.js';
import type { Streamable } from '../types.js';

/** A request that has been sent, as its streams see it. */
export interface CallLine extends StreamLine {
  readonly label: string;
  /** Whether its reply is still awaited. */
  isPending(): boolean;
  /** Starts the request's timeout again, or with `false` makes it stand still. */
  setTimeoutRunning(isRunning: boolean): void;
}

/** What a call uploads. */
export interface Upload {
  readonly items: Streamable;
  /** Where in a list of arguments it belongs. */
  readonly place?: number;
  /** The call's name and its codec, for items that are encoded before the call has a session. */
  readonly name: string;
  readonly codec: Pick<StreamLine['codec'], 'encodeFor'> & { encode(name: string, value: unknown): Frame };
}

function toSource({ items, name, codec }: Upload): Source {
  const request = codec.encode(name, undefined);
  return new Source(items, { encode: (value) => encodeItem(codec, request, value) });
}

/** Names what a plain reply is, if it is what JSON makes of a stream on a side that does not know to read one. */
function remainsOfStream({ body, type }: Frame): string | undefined {
  if (body.length === 2 && body.toString() === '{}') return '{}';
  return type === JSON_TYPE && body.includes('"_readableState":{')
    ? 'the fields of a Node stream'
    : undefined;
}

/** The note that ends an upload. */
function endNote({ request }: CallLine, failure: Failure | undefined, form: 'plain' | 'brief'): Frame {
  const note = failure ? encodeError(failure.error, form) : new Frame(undefined, undefined, undefined, '');
  return Object.assign(note, { name: END }).add(REQUEST_HEADER, request.id!);
}

/** The streams of one call, on the caller's side: its upload, the items of its reply, or both. */
export class CallStreams {
  readonly #source: Source | undefined;
  /** Where in a list of arguments the upload belongs. */
  readonly #place: number | undefined;
  readonly #callerContext = currentContext();
  #line: CallLine | undefined;
  #sender: ItemSender | undefined;
  #sourceFailure: Failure | undefined;
  #hasThrownSourceFailure = false;
  #isReadingSource = false;
  #isOver = false;
  /** Set if the reply is wanted as a stream. */
  receiver: ItemReceiver | undefined;
  /** Whether the other side has said that its stream is whole. */
  isWhole = false;
  /** Is told when the other side has used up its credit, and when it is given more. */
  onStalled: ((isStalled: boolean) => void) | undefined;

  constructor(upload?: Upload) {
    this.#source = upload && toSource(upload);
    this.#place = upload?.place;
  }

  /** Whether the request has been sent and its reply is still awaited. */
  get isPending(): boolean {
    return this.#line?.isPending() === true;
  }

  /** The call is being made. Gives the request's headers, with those that announce its streams. */
  begin(given: HeadersInput | undefined): MessageHeaders {
    this.#callerContext.runInAsyncScope(() => this.#source?.prepare());
    const headers = new MessageHeaders();
    if (this.#source) headers.append('Content-Encoding', UPLOAD_ENCODING);
    if (this.#place !== undefined) headers.append(UPLOAD_HEADER, this.#place);
    if (this.receiver) headers.append(STREAM_HEADER, formatCredit(WINDOW));
    for (const [name, value] of new MessageHeaders(given)) headers.append(name, value);
    return headers;
  }

  /** The request is about to be sent, perhaps not for the first time. Throws if it must not be. */
  open(line: CallLine): void {
    const hasBegun = this.#source?.isUsed === true || Boolean(this.receiver?.count);
    if (hasBegun || this.isPending || this.#isOver)
      throw new LoopwireError(
        'ERR_STREAM_BEGUN',
        `The stream of ${show(line.request.name)} has begun, so the call cannot be made again.`,
      );
    this.#line = line;
    this.#sender = undefined;
    this.isWhole = false;
    this.receiver?.open(line);
  }

  onNote(note: Frame): void {
    if (note.name === ITEM) return this.receiver?.push(note);
    if (note.name !== CREDIT || !this.#source) return;
    const sender = (this.#sender ??= this.#beginUpload(this.#line!, this.#source));
    const credit = note.header('loopwire-stream') ?? '';
    if (credit === 'stop') {
      sender.stop();
      this.#isReadingSource = false;
    } else sender.grant(parseCredit(credit));
    this.updateTimeout();
  }

  /** The timeout runs only while it is the other side that is waited for. */
  updateTimeout(): void {
    if (!this.#isOver)
      this.#line?.setTimeoutRunning(this.receiver ? this.receiver.isAwaited : !this.#isReadingSource);
  }

  /** The error with which the call ends, given its reply and the failure that this reports, if any. */
  errorFor(reply: Frame, failure: Error | undefined): Failure | undefined {
    if (this.#sourceFailure) {
      this.#hasThrownSourceFailure = true;
      return this.#sourceFailure;
    }
    const { label, request } = this.#line!;
    const lacking = (why: string): Failure => ({
      error: new LoopwireError(
        'ERR_NO_STREAMS',
        `The request ${show(request.name)} needs streams, which ${label} does not have: ${why}`,
        failure && { cause: failure },
      ),
    });
    const isUnknownEncoding = failure?.message.includes(UPLOAD_ENCODING) === true;
    const isUploadUnread = this.#source !== undefined && !this.#sender;
    if (isUploadUnread && (!failure || isUnknownEncoding)) return lacking('it did not take the upload.');
    if (failure) return { error: failure };
    if (!this.receiver) return undefined;
    if (reply.header('loopwire-stream') === 'end') return this.checkEnd(reply);
    const remains = remainsOfStream(reply);
    return remains === undefined ? undefined : lacking(`it answered with ${remains}.`);
  }

  /** Takes the reply that ends a stream. A relay that knows nothing of streams passes that on, but not the items. */
  protected checkEnd(reply: Frame): Failure | undefined {
    const { count } = this.receiver!;
    const sent = reply.header('loopwire-items') ?? count;
    this.isWhole = Number(sent) === count;
    if (this.isWhole) return undefined;
    const message = `The stream of ${show(this.#line!.request.name)} had ${Number(sent)} items, of which ${count} came.`;
    return { error: new LoopwireError('ERR_STREAM_CUT', message) };
  }

  /** Whether this error is about the streams themselves, and so does not say that the call may be repeated. */
  isOwnFailure(error: unknown): boolean {
    if (this.#hasThrownSourceFailure && error === this.#sourceFailure!.error) return true;
    return error instanceof LoopwireError && ['ERR_NO_STREAMS', 'ERR_STREAM_BEGUN'].includes(error.code);
  }

  /** The call has settled for good. */
  close(): void {
    if (this.#isOver) return;
    this.#isOver = true;
    if (this.#sourceFailure && !this.#hasThrownSourceFailure) this.#report(this.#sourceFailure.error);
    if (this.#sender) this.#sender.stop();
    else this.#source?.close().catch((error: unknown) => this.#report(error));
  }

  /** For an error of the source that the caller cannot get. A source that shares the call's signal is no fault. */
  #report(error: unknown): void {
    if (!isCancellation(error)) this.#line?.report(error);
  }

  #beginUpload(line: CallLine, source: Source): ItemSender {
    const sender = new ItemSender(line, source);
    sender.onReading = (isReading) => {
      this.#isReadingSource = isReading;
      this.updateTimeout();
    };
    const end = (failure?: Failure): void => {
      if (this.#isOver) return failure && this.#report(failure.error);
      this.#sourceFailure = failure;
      try {
        line.outbox.add(endNote(line, failure, 'plain'));
      } catch {
        // The error's details are over a limit.
        line.outbox.addNote(endNote(line, failure, 'brief'));
      }
      sender.onReading!(false);
    };
    this.#callerContext.runInAsyncScope(() => {
      sender.run().then(
        (isWhole) => isWhole && end(),
        (error: unknown) => end({ error }),
      );
    });
    return sender;
  }
}
