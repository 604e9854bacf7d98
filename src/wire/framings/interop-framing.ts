import { Buffer, isAscii } from 'node:buffer';
import { invalidValue, show } from '../../../loops/internal.js';
import { Frame, HEADER_BYTES, JSON_TYPE, type Source } from '../frame.js';
import { type FrameDecoder, type FrameSink, type Framing, requireFewHeaders, tooLarge } from '../framing.js';
import type { Header } from '../headers.js';
import { HEADER_NAME, SessionHeadReader } from './interop-head.js';
import { LenientHeadReader } from './interop-lenient-head.js';
import { InteropParser } from './interop-parser.js';
import type { Limits } from '../limits.js';
import { REQUEST_HEADER } from '../protocol.js';

const LINE_BREAK = /[\r\n]/;

export function headerLine(name: string, value: string): string {
  if (!HEADER_NAME.test(name))
    throw invalidValue(`${show(name)} cannot be the name of a header.`, 'ERR_INVALID_HEADER');
  return `${name}: ${oneLine(name, value)}\n`;
}

function oneLine(name: string, value: string): string {
  if (!LINE_BREAK.test(value)) return value;
  const message = `The header ${name} cannot hold a line break, as in ${show(value)}. Send such text in the body.`;
  throw invalidValue(message, 'ERR_INVALID_HEADER');
}

/** Adds the length and the body to header lines. */
export function encodeBody(
  lines: string,
  body: string | Buffer,
  limits: Limits,
): string | (string | Buffer)[] {
  const length = typeof body === 'string' ? Buffer.byteLength(body) : body.length;
  if (length > limits.messageBytes) throw tooLarge('The body', length, limits, 'messageBytes');
  const head = `${lines}Content-Length: ${length}\n\n`;
  // No character takes more than three bytes for each of its code units.
  if (head.length * 3 > limits.headerBytes && Buffer.byteLength(head) > limits.headerBytes) {
    throw tooLarge('The headers', Buffer.byteLength(head), limits, 'headerBytes');
  }
  return typeof body === 'string' ? `${head}${body}\n` : [head, body, '\n'];
}

/** The head, up to the length, of a request or a reply in JSON that has no other header. */
function callOpening({ name, id }: Frame): string {
  const opening =
    name === undefined
      ? 'Interop-Rpc-Id: '
      : `Interop-Rpc-Class: ${oneLine('Interop-Rpc-Class', name)}\nInterop-Rpc-Id: `;
  return `${opening}${id}\nContent-Type: application/json\nContent-Length: `;
}

/** The head, up to the length, of a stream item or a progress value in JSON, if the frame is one. */
function itemOpening({ name, id, extra }: Frame): string | undefined {
  if (name === undefined || id !== undefined || extra?.length !== 1) return undefined;
  const header = extra[0]!;
  if (header[0] !== REQUEST_HEADER) return undefined;
  const opening = `Interop-Rpc-Class: ${oneLine('Interop-Rpc-Class', name)}\nContent-Type: application/json\n`;
  return `${opening}Loopwire-Request: ${oneLine(REQUEST_HEADER, header[1])}\nContent-Length: `;
}

/** Encodes the commonest frames in as few pieces as can be: those in JSON that are well within the limits. */
function encodeUsual(frame: Frame, limits: Limits): string | undefined {
  const { body } = frame;
  if (frame.type !== JSON_TYPE || typeof body !== 'string') return undefined;
  const opening = frame.isIdOneLine && !frame.extra ? callOpening(frame) : itemOpening(frame);
  if (opening === undefined) return undefined;
  const length = Buffer.byteLength(body);
  const head = `${opening}${length}\n\n`;
  return length <= limits.messageBytes && head.length * 3 <= limits.headerBytes
    ? `${head}${body}\n`
    : undefined;
}

function encode({ name, id, type, extra, body }: Frame, limits: Limits): string | (string | Buffer)[] {
  let lines = name === undefined ? '' : `Interop-Rpc-Class: ${oneLine('Interop-Rpc-Class', name)}\n`;
  if (id !== undefined) lines += `Interop-Rpc-Id: ${oneLine('Interop-Rpc-Id', id)}\n`;
  if (type === JSON_TYPE) lines += 'Content-Type: application/json\n';
  else if (type !== undefined) lines += headerLine('Content-Type', type);
  if (extra) {
    const usual = Number(name !== undefined) + Number(id !== undefined) + Number(type !== undefined) + 1;
    requireFewHeaders(usual + extra.length, limits);
    for (const header of extra) lines += headerLine(header[0], header[1]);
  }
  return encodeBody(lines, body, limits);
}

/**
 * The block that `encode` writes for most messages, up to the digits of its length. Any other is left to the
 * general parser. The length and the JSON type are not captured as text, which would cost a string each.
 */
const USUAL_HEAD =
  /(?:Interop-Rpc-Class: ([!-~]+)\n)?(?:Interop-Rpc-Id: ([!-~]+)\n)?(?:Content-Type: (?:application\/json()|([!-~]+))\n)?(?:Loopwire-Request: ([!-~]+)\n)?Content-Length: (?=\d{1,9}\n\n)/y;

const USUAL_HEADERS = ['Interop-Rpc-Class', 'Interop-Rpc-Id', 'Content-Type', REQUEST_HEADER];
/** Enough to hold such a block, unless its names are unusually long. */
const PEEK_BYTES = 256;
/** A body of this size is taken as bytes, and no text is made of it. */
const LARGE_BYTES = 16 * 1024;

class InteropDecoder implements FrameDecoder {
  readonly #sink: FrameSink;
  readonly #limits: Limits;
  readonly #parser: InteropParser;
  #source: Source | undefined;

  constructor(sink: FrameSink, limits: Limits, isStrict: boolean) {
    this.#sink = sink;
    this.#limits = limits;
    this.#parser = new InteropParser({
      head: isStrict ? new SessionHeadReader() : new LenientHeadReader((text) => sink.onText(text)),
      limits,
      normalises: true,
      onMessage: (headers, body) => this.#deliver(Frame.from(headers, body)),
    });
  }

  get heldBytes(): number {
    return this.#parser.heldBytes;
  }

  get heapBytes(): number {
    return this.#parser.heldHeaders * HEADER_BYTES + 2 * this.#parser.heldHeadBytes;
  }

  push(chunk: Buffer): void {
    const parser = this.#parser;
    this.#source = { bytes: chunk.length, waitingItems: 0 };
    let offset = 0;
    while (offset < chunk.length && !parser.isIdle) offset = parser.step(chunk, offset);
    while (chunk.length - offset > 4 * PEEK_BYTES) {
      const end = this.#readLarge(chunk, offset);
      if (end === offset) break;
      offset = end;
    }
    if (offset === chunk.length) return;

    // One character for each byte, so that places in the text are places in the chunk.
    const rest = offset === 0 ? chunk : chunk.subarray(offset);
    const text = rest.toString('latin1');
    const isText = isAscii(rest);
    for (let at = 0; at < rest.length;) {
      const end = parser.isIdle ? this.#readUsual(rest, text, at, isText) : at;
      at = end > at ? end : parser.step(rest, at);
    }
  }

  end(): void {
    this.#parser.end();
  }

  discard(): void {
    this.#parser.discard();
  }

  #deliver(frame: Frame): void {
    frame.source = this.#source;
    this.#sink.onFrame(frame);
  }

  /** Reads a large frame of the usual shape, or as much of it as has come. Returns the offset up to which it has read. */
  #readLarge(chunk: Buffer, offset: number): number {
    const text = chunk.toString('latin1', offset, offset + PEEK_BYTES);
    USUAL_HEAD.lastIndex = 0;
    const match = USUAL_HEAD.exec(text);
    if (match === null) return offset;
    const length = parseInt(text.slice(USUAL_HEAD.lastIndex), 10);
    const headBytes = text.indexOf('\n', USUAL_HEAD.lastIndex) + 2;
    if (length < LARGE_BYTES || headBytes > this.#limits.headerBytes) return offset;
    if (offset + headBytes + length < chunk.length)
      return offset + this.#readUsual(chunk.subarray(offset), text, 0, false);
    const [, name, id, json, type, request] = match;
    const values = [name, id, json === undefined ? type : JSON_TYPE, request];
    const headers = USUAL_HEADERS.flatMap((header, index): Header[] =>
      values[index] === undefined ? [] : [[header, values[index]]],
    );
    this.#parser.beginAfterHead(headers, headBytes, length);
    return this.#parser.step(chunk, offset + headBytes);
  }

  /** Reads a whole frame of the usual shape in one step. Returns where it ends, or `at` if there is none. */
  #readUsual(bytes: Buffer, text: string, at: number, isText: boolean): number {
    USUAL_HEAD.lastIndex = at;
    const match = USUAL_HEAD.exec(text);
    if (match === null) return at;
    let start = USUAL_HEAD.lastIndex;
    let length = 0;
    for (; bytes[start] !== 0x0a; start++) length = length * 10 + bytes[start]! - 0x30;
    start += 2;
    const end = start + length;
    const limits = this.#limits;
    if (bytes[end] !== 0x0a || start - at > limits.headerBytes || end - start > limits.messageBytes)
      return at;
    const isJson = match[3] !== undefined;
    const body = isJson && isText ? text.slice(start, end) : bytes.subarray(start, end);
    const frame = new Frame(match[1], match[2], isJson ? JSON_TYPE : match[4], body);
    if (match[5] !== undefined) frame.extra = [[REQUEST_HEADER, match[5]]];
    frame.isIdOneLine = frame.id !== undefined;
    this.#deliver(frame);
    return end + 1;
  }
}

/** The Interop protocol: header lines, a blank line, and a body. */
export const interopFraming: Framing = {
  name: 'interop',
  encode: (frame, limits) => encodeUsual(frame, limits) ?? encode(frame, limits),
  createDecoder: (sink, limits, isStrict) => new InteropDecoder(sink, limits, isStrict),
};
