import { Buffer } from 'node:buffer';
import { nextTick } from 'node:process';
import { LoopwireError } from '../../loops/index.js';
import { Deferred, nextTurn } from '../../loops/internal.js';
import type { Link } from '../transport/link.js';
import type { Frame } from '../wire/frame.js';
import type { SessionSettings } from './options.js';
import type { Report } from './owner.js';
import type { SendResult } from './types.js';

/** A batch goes out early at this size, so that the other process has work while this one makes more. */
const BATCH_BYTES = 16 * 1024;
/** A sender whose stream always has room waits for the event loop once in this many messages. */
const SENDS_PER_TURN = 1024;

export const SENT = Promise.resolve<SendResult>('sent');
export const CLOSED = Promise.resolve<SendResult>('closed');

const open = new Set<Outbox>();
let isExiting = false;

/** At exit no further tick comes, so what later exit listeners send is not batched. */
function flushAll(): void {
  isExiting = true;
  for (const outbox of open) outbox.flush();
}

/** A session's output: joins the frames of one tick into one write, and tells senders when there is room. */
export class Outbox {
  readonly #link: Link;
  readonly #settings: SessionSettings;
  readonly #onOverflow: (error: Error) => void;
  readonly #report: Report;
  /** The batch is `#parts` followed by `#text`. */
  #parts: (string | Buffer)[] = [];
  #text = '';
  #size = 0;
  #isScheduled = false;
  #room: Deferred<SendResult> | undefined;
  #sends = 0;
  #isOpen = true;
  /** How many batches have been written. A frame is in the batch with the number that this had when it was added. */
  flushed = 0;

  constructor(link: Link, settings: SessionSettings, onOverflow: (error: Error) => void, report: Report) {
    this.#report = report;
    this.#link = link;
    this.#settings = settings;
    this.#onOverflow = onOverflow;
    link.writable.on('drain', () => link.writable.writableNeedDrain || this.#release('sent'));
    link.writable.on('finish', () => this.#release('sent'));
    if (open.size === 0) process.on('exit', flushAll);
    open.add(this);
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  /** Throws if this frame cannot be sent. Does nothing once closed. */
  add(frame: Frame): void {
    if (!this.#isOpen) return;
    const { framing, limits } = this.#settings;
    const encoded = framing.encode(frame, limits);
    if (typeof encoded === 'string') this.#addPart(encoded);
    else for (const part of encoded) this.#addPart(part);

    if (this.#size + this.#link.writable.writableLength > limits.outboxBytes) return this.#overflow();
    if (this.#size >= BATCH_BYTES || isExiting) return this.flush();
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    nextTick(Outbox.#flushScheduled, this);
  }

  /** Adds one of the session's own frames. If that fails it is reported, since there is no caller to throw to. */
  addNote(frame: Frame): void {
    try {
      this.add(frame);
    } catch (error) {
      this.#report(error);
    }
  }

  /** Resolves when the sender may go on. */
  whenRoom(): Promise<SendResult> {
    if (!this.#isOpen) return CLOSED;
    if (this.#link.writable.writableNeedDrain) return (this.#room ??= new Deferred()).promise;
    if (++this.#sends % SENDS_PER_TURN !== 0) return SENT;
    return new Promise((resolve) => nextTurn(() => resolve('sent')));
  }

  flush(): void {
    if (this.#size === 0) return;
    const { writable } = this.#link;
    const parts = this.#parts;
    const text = this.#text;
    this.#clear();
    this.flushed++;
    if (parts.length === 0) return this.#write(text);
    writable.cork();
    for (const part of parts) this.#write(part);
    if (text) this.#write(text);
    writable.uncork();
  }

  /** Writes what is left and ends the stream. */
  end(): void {
    // Shut first: on an in-memory stream the write may set off a handler that sends.
    this.#shut();
    this.flush();
    this.#link.writable.end();
  }

  /** The stream takes nothing more. */
  close(): void {
    this.#clear();
    this.#shut();
    this.#release('closed');
  }

  static #flushScheduled(this: void, outbox: Outbox): void {
    outbox.#isScheduled = false;
    outbox.flush();
  }

  #addPart(part: string | Buffer): void {
    this.#size += part.length;
    if (typeof part === 'string') return void (this.#text += part);
    if (this.#text) this.#parts.push(this.#text);
    this.#text = '';
    // Callers reuse their buffers, so one goes through as it is only if `whenRoom` will wait until it has been taken.
    const { isInMemory, writable } = this.#link;
    const isWaitedFor = !isInMemory && part.length >= Math.max(BATCH_BYTES, writable.writableHighWaterMark);
    this.#parts.push(isWaitedFor ? part : Buffer.from(part));
  }

  #write(chunk: string | Buffer): void {
    const link = this.#link;
    // ASCII is the same in both encodings, and Latin-1 is a plain copy.
    const encoding =
      typeof chunk === 'string' && Buffer.byteLength(chunk) === chunk.length ? 'latin1' : 'utf8';
    if (link.write) link.write(chunk, encoding);
    else link.writable.write(chunk, encoding);
  }

  #clear(): void {
    if (this.#parts.length > 0) this.#parts = [];
    this.#text = '';
    this.#size = 0;
  }

  #shut(): void {
    this.#isOpen = false;
    if (open.delete(this) && open.size === 0) process.off('exit', flushAll);
  }

  #release(result: SendResult): void {
    this.#room?.resolve(result);
    this.#room = undefined;
  }

  #overflow(): void {
    this.close();
    const message =
      `More than limits.outboxBytes (${this.#settings.limits.outboxBytes}) are waiting to go to ${this.#link.label}, ` +
      'which reads too slowly or not at all. Await notify() and send() to keep to its pace.';
    this.#onOverflow(new LoopwireError('ERR_OUTBOX_FULL', message));
  }
}
