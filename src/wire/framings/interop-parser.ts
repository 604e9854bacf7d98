import { show } from '../../../loops/internal.js';
import { ProtocolError } from '../../errors.js';
import { ByteBuffer } from '../byte-buffer.js';
import type { Header } from '../headers.js';
import type { Head, HeadReader } from './interop-head.js';
import type { Limits } from '../limits.js';

const LF = 0x0a;
const CR = 0x0d;
/** Kept back when a long line of text is spilled, since a frame may begin in it. */
const SPILL_KEEPS = 512;

export interface ParserOptions {
  readonly head: HeadReader;
  readonly limits: Limits;
  /** Gives a body that was typed with CRLF and no length as if it had been typed with LF. */
  readonly normalises: boolean;
  onMessage(headers: Header[], body: Buffer): void;
}

/** Reads the Interop protocol from chunks cut anywhere. No byte is scanned twice. */
export class InteropParser {
  readonly #options: ParserOptions;
  readonly #line = new ByteBuffer();
  readonly #body = new ByteBuffer();
  #state: 'head' | 'counted body' | 'line end' | 'line end after CR' | 'open body' = 'head';
  #headers: Header[] = [];
  #headBytes = 0;
  #length = 0;
  #counted: Buffer | undefined;
  #isCrlf = false;

  constructor(options: ParserOptions) {
    this.#options = options;
  }

  /** Between two messages, with nothing buffered. */
  get isIdle(): boolean {
    return this.#state === 'head' && this.#line.length === 0 && this.#options.head.isIdle;
  }

  /** How many bytes it holds of a message that has not ended. It is never 0 inside a message. */
  get heldBytes(): number {
    return this.heldHeadBytes + this.#line.length + this.#body.length + (this.#counted?.length ?? 0);
  }

  /** How many of those bytes were lines of headers, or the blank line after them. */
  get heldHeadBytes(): number {
    return this.#state === 'head' ? this.#options.head.size : this.#headBytes + 1;
  }

  /** How many headers it holds of a message that has not ended. */
  get heldHeaders(): number {
    return this.#options.head.count + this.#headers.length;
  }

  /** Frees what it holds. */
  discard(): void {
    this.#line.take();
    this.#body.take();
    this.#options.head.finish();
    this.#leaveMessage();
  }

  push(chunk: Buffer): void {
    for (let offset = 0; offset < chunk.length;) offset = this.step(chunk, offset);
  }

  /** Reads a line or a part of a body, and returns the offset after it. */
  step(chunk: Buffer, offset: number): number {
    if (this.#state === 'counted body') return this.#readCounted(chunk, offset);
    if (this.#state !== 'head' && this.#state !== 'open body') return this.#readLineEnd(chunk, offset);
    const end = chunk.indexOf(LF, offset) + 1;
    const size = this.#line.length + (end || chunk.length) - offset;
    if (this.#state === 'open body') this.#requireRoom(this.#body.length + size - 2);
    else if (size + this.#options.head.size > this.#options.limits.headerBytes)
      return this.#spill(chunk, offset, end);

    if (end === 0) {
      if (this.#state === 'head' && this.#line.length === 0) this.#options.head.peek(chunk[offset]!);
      this.#line.append(chunk, offset);
      return chunk.length;
    }
    const line = this.#line.takeWith(chunk, offset, end);
    if (this.#state === 'head') this.#readHeadLine(line);
    else this.#readBodyLine(line);
    return end;
  }

  /** Goes on with the body of a message whose head, of `headBytes`, somebody else has read. It must be idle. */
  beginAfterHead(headers: Header[], headBytes: number, length: number): void {
    this.#headBytes = headBytes - 1;
    this.#beginCounted(headers, length);
  }

  #beginCounted(headers: Header[], length: number): void {
    this.#requireRoom(length);
    this.#headers = headers;
    this.#length = length;
    this.#counted = length === 0 ? Buffer.alloc(0) : undefined;
    this.#state = length === 0 ? 'line end' : 'counted body';
  }

  end(): void {
    const rest = this.#line.take().toString();
    if (this.#state === 'head' && this.#options.head.end(rest)) return;
    throw new ProtocolError(`The input ended inside a frame, ${this.#describeGap(rest)}.`);
  }

  #describeGap(rest: string): string {
    if (this.#state === 'counted body') return `after ${this.#body.length} of its ${this.#length} bytes`;
    if (/\r./.test(rest)) return 'whose lines must end in LF or CRLF, not in CR alone';
    if (this.#state === 'head') return 'before the blank line that ends its headers';
    return `before the ${this.#state === 'open body' ? 'blank line' : 'line end'} that follows its body`;
  }

  #readHeadLine(bytes: Buffer): void {
    let line = bytes.toString();
    // Before any frame and not just the first, since files that each have one get joined.
    if (this.#options.head.size === 0 && line.startsWith('\ufeff')) line = line.slice(1);
    this.#isCrlf = line.endsWith('\r\n');
    const { head: reader, limits } = this.#options;
    this.#headBytes = reader.size;
    const head = reader.read(line, bytes);
    if (head) this.#beginBody(head);
    else if (reader.count > (limits.headerCount ?? Infinity))
      throw new ProtocolError(
        `A frame has too many headers. They may be no more than limits.headerCount of ${limits.headerCount}, ` +
          `and no longer than limits.headerBytes of ${limits.headerBytes}.`,
      );
  }

  #beginBody({ headers, bodyStart, isWhole }: Head): void {
    const length = contentLength(headers);
    if (length !== undefined) return this.#beginCounted(headers, length);
    this.#headers = headers;
    this.#state = 'open body';
    if (bodyStart) this.#readBodyLine(bodyStart);
    if (isWhole) this.#deliver(this.#body.take());
  }

  #readBodyLine(line: Buffer): void {
    const endsInCrlf = line.at(-2) === CR;
    if (line.length === (endsInCrlf ? 2 : 1)) return this.#deliver(this.#body.take());
    if (endsInCrlf && this.#isCrlf && this.#options.normalises) {
      line = Buffer.from(line.toString('latin1').replaceAll('\r\n', '\n'), 'latin1');
    }
    this.#requireRoom(this.#body.length + line.length);
    this.#body.append(line);
  }

  #readCounted(chunk: Buffer, offset: number): number {
    const end = offset + this.#length - this.#body.length;
    if (end > chunk.length) {
      this.#body.appendTowards(this.#length, chunk, offset);
      return chunk.length;
    }
    this.#counted = this.#body.takeWith(chunk, offset, end);
    this.#state = 'line end';
    return end;
  }

  #readLineEnd(chunk: Buffer, offset: number): number {
    if (chunk[offset] === LF) this.#deliver(this.#counted!);
    else if (chunk[offset] === CR && this.#state === 'line end') this.#state = 'line end after CR';
    else throw new ProtocolError(`A body does not end after its Content-Length of ${this.#length} bytes.`);
    return offset + 1;
  }

  #deliver(body: Buffer): void {
    const headers = this.#headers;
    this.#leaveMessage();
    this.#options.onMessage(headers, body);
  }

  #leaveMessage(): void {
    this.#state = 'head';
    this.#counted = undefined;
    this.#headers = [];
  }

  /** A line is longer than headers may be. Where text is allowed it is given out in pieces. */
  #spill(chunk: Buffer, offset: number, end: number): number {
    const { head, limits } = this.#options;
    const stop = end === 0 ? chunk.length : end - 1;
    const bytes = this.#line.takeWith(chunk, offset, stop);
    let cut = Math.max(bytes.length - SPILL_KEEPS, 0);
    // Not inside a character.
    for (let back = 0; back < 3 && cut > 0 && (bytes[cut]! & 0xc0) === 0x80; back++) cut--;
    if (!head.spill(bytes.toString('utf8', 0, cut))) {
      throw new ProtocolError(
        `A frame's headers are longer than limits.headerBytes of ${limits.headerBytes}.`,
      );
    }
    this.#line.append(bytes, cut);
    if (end === 0) return stop;
    this.#readHeadLine(this.#line.takeWith(chunk, stop, end));
    return end;
  }

  #requireRoom(length: number): void {
    const { messageBytes } = this.#options.limits;
    if (length <= messageBytes) return;
    throw new ProtocolError(
      `A body of ${length} bytes or more is over limits.messageBytes of ${messageBytes}.`,
    );
  }
}

function contentLength(headers: readonly Header[]): number | undefined {
  let length: number | undefined;
  for (const [name, value] of headers) {
    if (name.toLowerCase() !== 'content-length') continue;
    if (!/^\d+$/.test(value))
      throw new ProtocolError(`Content-Length must be a count of bytes, not ${show(value)}.`);
    if (length !== undefined && length !== Number(value)) {
      throw new ProtocolError(`Content-Length is given twice, as ${length} and as ${show(Number(value))}.`);
    }
    length = Number(value);
  }
  return length;
}
