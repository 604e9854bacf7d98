import { Buffer } from 'node:buffer';
import { inThisContext } from '../../../loops/internal.js';
import type { LinkReadable } from '../../transport/link.js';
import type { FrameDecoder } from '../../wire/framing.js';
import type { JamWatch } from './jam-watch.js';

/** What the reader needs of its session. */
export interface ReaderOwner {
  readonly jamWatch: JamWatch;
  /** Whether a handler is being called. */
  isDispatching(): boolean;
  /** Whether so much waits that reading should stop. */
  isFull(): boolean;
  onChunk(): void;
  onError(error: Error): void;
}

/** Feeds a session's input to its decoder, and stops reading while the inbox is full, so that the sender feels it. */
export class Reader {
  readonly #readable: LinkReadable;
  readonly #decoder: FrameDecoder;
  readonly #owner: ReaderOwner;
  #isPaused = false;
  #isDecoding = false;
  #isClosed = false;
  /** How many more bytes are read even into a full inbox. */
  #allowance = 0;
  /** How many chunks have been read. A change shows that the other side is alive. */
  chunks = 0;

  constructor(readable: LinkReadable, decoder: FrameDecoder, owner: ReaderOwner) {
    this.#readable = readable;
    this.#decoder = decoder;
    this.#owner = owner;
  }

  get isPaused(): boolean {
    return this.#isPaused;
  }

  begin(): void {
    // An in-memory stream would bring the async context of its writer.
    const read = inThisContext((chunk: Buffer | string) => this.#read(chunk));
    this.#readable.on('data', read).resume();
  }

  /** Reads this much more whatever the inbox holds, since the session is ending and what is unread would be lost. */
  readOn(bytes: number): void {
    this.#allowance = bytes;
    this.regulate();
  }

  /** Stops or resumes reading, as the inbox calls for. */
  regulate(): void {
    const isFull = this.#allowance <= 0 && this.#owner.isFull();
    // Paused again each time, since Node resumes a child's streams by itself when the child exits.
    if (isFull) this.#readable.pause();
    else if (this.#isPaused) this.#readable.resume();
    this.#isPaused = isFull;
    if (isFull && !this.#isClosed) this.#owner.jamWatch.watch();
    else this.#owner.jamWatch.clear();
  }

  /** The input has ended. Throws if that was inside a frame. */
  end(): void {
    this.#decoder.end();
  }

  /** Ignores whatever else comes. */
  close(): void {
    this.#isClosed = true;
    this.#owner.jamWatch.clear();
  }

  #read(chunk: Buffer | string): void {
    if (this.#isClosed) return;
    if (this.#isDecoding || this.#owner.isDispatching()) return this.#putBack(chunk);
    this.chunks++;
    this.#owner.onChunk();
    this.#isDecoding = true;
    try {
      this.#decoder.push(Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk));
    } catch (error) {
      return this.#owner.onError(error as Error);
    } finally {
      this.#isDecoding = false;
    }
    if (!this.#owner.isFull()) return;
    this.#allowance -= chunk.length;
    this.regulate();
  }

  /** An in-memory stream can bring input from inside a handler. It comes again when the handler has returned. */
  #putBack(chunk: Buffer | string): void {
    this.#readable.pause().unshift(chunk);
    this.#readable.resume();
  }
}
