import { Buffer } from 'node:buffer';
import { nextTick } from 'node:process';
import { type Clock, LoopwireError } from '../../../loops/index.js';
import { Deferred, nextTurn, Queue } from '../../../loops/internal.js';
import type { Link } from '../../transport/link.js';
import type { CopyBytes } from '../../wire/content.js';
import type { Frame } from '../../wire/frame.js';
import { Batch } from './batch.js';
import { SpareBuffer } from './spare-buffer.js';
import type { Report } from '../report.js';
import type { SessionSettings } from '../settings.js';
import type { SendResult } from '../types.js';

/** A batch goes out early at this size, so that the other process has work while this one makes more. */
const BATCH_BYTES = 16 * 1024;
/** While the stream holds this much, batches wait here, where a request that is given up can still be taken out. */
const STREAM_BYTES = 64 * 1024;
/** A sender whose stream always has room waits for the event loop once in this many messages. */
const SENDS_PER_TURN = 1024;
/** So many awaited sends in a millisecond each get a write of their own. Any more are a flood, and are batched. */
const PROMPT_WRITES_PER_MS = 8;

export const SENT = Promise.resolve<SendResult>('sent');
export const CLOSED = Promise.resolve<SendResult>('closed');

const open = new Set<Outbox>();
let isExiting = false;

/** At exit no further tick comes, so what later exit listeners send is not batched. */
function flushAtExit(): void {
  isExiting = true;
  for (const outbox of open) outbox.flush();
}

/** What an outbox needs of its session. */
export interface OutboxOwner {
  readonly clock: Clock;
  readonly link: Pick<Link, 'label' | 'writable' | 'write' | 'isInMemory'>;
  readonly settings: Pick<SessionSettings, 'framing' | 'limits'>;
  readonly report: Report;
  /** Whether `close()` has been called, which writes the last batch itself. */
  isClosing(): boolean;
  onOverflow(error: Error): void;
}

/** A session's output: joins the frames of one tick into one write, and tells senders when there is room. */
export class Outbox {
  readonly #owner: OutboxOwner;
  readonly #writable: Link['writable'];
  /** Batches that wait for the stream to drain, oldest first. */
  readonly #waiting = new Queue<Batch>();
  #waitingSize = 0;
  #spare: SpareBuffer | undefined;
  #isScheduled = false;
  #room: Deferred<SendResult> | undefined;
  #sends = 0;
  #isOpen = true;
  /** When the present millisecond of sends began, and how many prompt writes it has had. */
  #promptSince = 0;
  #promptWrites = 0;
  #isPromptWriteDue = false;
  /** The batch that the next frame joins. */
  batch = new Batch();
  /** Called before a batch is closed, in time to add a note to it. */
  beforeFlush: (() => void) | undefined;
  /** Called after a flush that has left something unsent. */
  onBacklog: (() => void) | undefined;
  /** About how much of the heap the waiting batches keep in use. */
  heapBytes = 0;

  constructor(owner: OutboxOwner) {
    this.#owner = owner;
    const writable = (this.#writable = owner.link.writable);
    writable.on('drain', () => {
      this.#writeWaiting(false);
      if (!writable.writableNeedDrain) this.#release('sent');
    });
    writable.on('finish', () => this.#release('sent'));
    if (open.size === 0) process.on('exit', flushAtExit);
    open.add(this);
  }

  get isOpen(): boolean {
    return this.#isOpen;
  }

  /** How much has been added that the system has not taken yet. */
  get size(): number {
    return this.batch.size + this.#waitingSize + this.#writable.writableLength;
  }

  /** Whether the other side has yet to read what it was sent, so that a new frame would wait here. */
  get isBackedUp(): boolean {
    return this.#writable.writableNeedDrain && this.#writable.writableLength >= STREAM_BYTES;
  }

  /**
   * Copies the body of a frame that will be added here no more than once. While nothing is unsent, the last such copy
   * that was added has been written, so its memory is used again.
   */
  readonly copyForOneUse: CopyBytes = (bytes) =>
    this.size === 0 ? (this.#spare ??= new SpareBuffer()).copy(bytes) : Buffer.from(bytes);

  /** Throws if this frame cannot be sent. Does nothing once closed. `place.end` is set to where it ends in its batch. */
  add(frame: Frame, place?: { end: number }): void {
    if (!this.#isOpen) return;
    this.#encode(frame, this.batch);
    if (place) place.end = this.batch.size;
    if (this.size > this.#owner.settings.limits.outboxBytes) return this.#overflow();
    if (this.batch.size >= BATCH_BYTES || isExiting) return this.flush();
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    nextTick(Outbox.#flushScheduled, this);
  }

  /**
   * Adds one of the session's own frames. If that fails it is reported, since there is no caller to throw to.
   * An urgent one overtakes the batches that wait.
   */
  addNote(frame: Frame, isUrgent = false): void {
    try {
      if (!isUrgent || this.#waiting.length === 0) return this.add(frame);
      this.#write(this.#encode(frame, new Batch()));
      if (this.size > this.#owner.settings.limits.outboxBytes) this.#overflow();
    } catch (error) {
      this.#owner.report(error);
    }
  }

  /** For a sender that may await the result and then compute: its frame is written before it goes on. */
  whenSent(): Promise<SendResult> {
    if (!this.#isOpen) return CLOSED;
    this.writePromptly();
    if (this.#writable.writableNeedDrain || ++this.#sends % SENDS_PER_TURN !== 0) return this.whenRoom();
    return new Promise((resolve) => nextTurn(() => resolve('sent')));
  }

  /** Resolves when the stream takes more. */
  whenRoom(): Promise<SendResult> {
    if (!this.#isOpen) return CLOSED;
    return this.#writable.writableNeedDrain ? (this.#room ??= new Deferred()).promise : SENT;
  }

  /** Writes the batch as soon as the running code awaits, and at once if that code has computed since its last send. */
  writePromptly(): void {
    const now = this.#owner.clock.monotonic();
    if (now - this.#promptSince >= 1) {
      this.#promptSince = now;
      this.#promptWrites = 0;
      if (this.#isPromptWriteDue) this.flush();
    }
    if (this.#isPromptWriteDue || this.#promptWrites >= PROMPT_WRITES_PER_MS) return;
    this.#promptWrites++;
    this.#isPromptWriteDue = true;
    void SENT.then(() => {
      this.#isPromptWriteDue = false;
      if (!this.#owner.isClosing()) this.flush();
    });
  }

  flush(): void {
    if (this.batch.size === 0) return this.#writeWaiting(isExiting);
    this.beforeFlush?.();
    const { batch } = this;
    this.batch = new Batch();
    if (this.#waiting.length === 0 && !this.isBackedUp) this.#write(batch);
    else this.#hold(batch);
    if (this.onBacklog && this.size > 0) this.onBacklog();
  }

  /** Writes what is left and ends the stream. */
  end(): void {
    // Shut first: on an in-memory stream the write may set off a handler that sends.
    this.#shut();
    this.flush();
    this.#writeWaiting(true);
    this.#writable.end();
  }

  /** The stream takes nothing more. */
  close(): void {
    this.batch = new Batch();
    this.#waiting.takeAll();
    this.#waitingSize = this.heapBytes = 0;
    this.#shut();
    this.#release('closed');
  }

  static #flushScheduled(this: void, outbox: Outbox): void {
    outbox.#isScheduled = false;
    outbox.flush();
  }

  #encode(frame: Frame, batch: Batch): Batch {
    const { framing, limits } = this.#owner.settings;
    const encoded = framing.encode(frame, limits);
    if (typeof encoded === 'string') batch.add(encoded);
    else for (const part of encoded) batch.add(typeof part === 'string' ? part : this.#keep(part));
    if (typeof frame.body !== 'string') this.#spare?.giveBack(frame.body);
    return batch;
  }

  /** The reader of an in-memory link is given these very bytes and may change them, but a frame can be sent twice. */
  #keep(bytes: Buffer): Buffer {
    return this.#owner.link.isInMemory ? Buffer.from(bytes) : bytes;
  }

  #hold(batch: Batch): void {
    batch.seal();
    this.#waiting.push(batch);
    this.#waitingSize += batch.size;
    this.heapBytes += batch.heapBytes;
    this.#writeWaiting(isExiting);
  }

  #writeWaiting(evenIfBackedUp: boolean): void {
    while (this.#waiting.length > 0 && (evenIfBackedUp || !this.isBackedUp)) {
      const batch = this.#waiting.shift()!;
      this.#waitingSize -= batch.size;
      this.heapBytes -= batch.heapBytes;
      this.#write(batch);
    }
  }

  #write(batch: Batch): void {
    const content = batch.take();
    if (typeof content === 'string') return content ? this.#writePart(content) : undefined;
    this.#writable.cork();
    for (const part of content) this.#writePart(part);
    this.#writable.uncork();
  }

  #writePart(chunk: string | Buffer): void {
    const { link } = this.#owner;
    // ASCII is the same in both encodings, and Latin-1 is a plain copy.
    const encoding =
      typeof chunk === 'string' && Buffer.byteLength(chunk) === chunk.length ? 'latin1' : 'utf8';
    if (link.write) link.write(chunk, encoding);
    else this.#writable.write(chunk, encoding);
  }

  #shut(): void {
    this.#isOpen = false;
    if (open.delete(this) && open.size === 0) process.off('exit', flushAtExit);
  }

  #release(result: SendResult): void {
    this.#room?.resolve(result);
    this.#room = undefined;
  }

  #overflow(): void {
    const { settings, link } = this.#owner;
    this.close();
    const message =
      `More than limits.outboxBytes (${settings.limits.outboxBytes}) are waiting to go to ${link.label}, ` +
      'which reads too slowly or not at all. Await notify() and send() to keep to its pace.';
    this.#owner.onOverflow(new LoopwireError('ERR_OUTBOX_FULL', message));
  }
}
