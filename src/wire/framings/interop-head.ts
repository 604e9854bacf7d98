// Line by line, where a block of headers begins and ends.
import { show } from '../../../loops/internal.js';
import { ProtocolError } from '../../errors.js';
import type { Header } from '../headers.js';

export const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
export const OURS = /^(interop|content)-/i;

/** A line with more space than this around its value is copied, since a slice would keep all of it in memory. */
const MAX_PADDING = 64;

/** A finished block. `bodyStart` is text already read that turned out to be a body. */
export interface Head {
  readonly headers: Header[];
  readonly bodyStart?: Buffer;
  readonly isWhole?: boolean;
}

export function parseHeader(line: string): Header | undefined {
  const colon = line.indexOf(':');
  const name = line.slice(0, Math.max(colon, 0));
  if (!HEADER_NAME.test(name)) return undefined;
  // Not trim(): other kinds of space are part of the value.
  let [start, end] = [colon + 1, line.length];
  while (start < end && ' \t\r\n'.includes(line[end - 1]!)) end--;
  while (start < end && ' \t'.includes(line[start]!)) start++;
  if (line.length - (end - start) - colon <= MAX_PADDING) return [name, line.slice(start, end)];
  return [Buffer.from(name).toString(), Buffer.from(line.slice(start, end)).toString()];
}

export const isBlank = (line: string): boolean => line === '\n' || line === '\r\n';

function notAHeader(line: string): ProtocolError {
  const hint = / HTTP\/\d/.test(line) ? ' It looks like HTTP, which is not spoken here.' : '';
  return new ProtocolError(
    `Expected a header such as "Interop-Rpc-Class: name", got ${show(line.replace(/\r?\n$/, ''))}.${hint}`,
  );
}

const UTF_16 = ' It looks like UTF-16: send UTF-8.';
/** What a stream that begins with this byte is likely to be. */
const HINTS = new Map([
  [0x16, ' It looks like TLS: use tls:// on both sides or on neither.'],
  [0xf3, ' It looks like stream-ipc: use streamIpcFraming on both sides or on neither.'],
  [0xfe, UTF_16],
  [0xff, UTF_16],
]);

function binaryInput(byte: number): ProtocolError | undefined {
  const hint = HINTS.get(byte) ?? '';
  if (hint === '' && (byte >= 0x20 || byte === 0x0d)) return undefined;
  return new ProtocolError(`Expected a header, got the byte 0x${byte.toString(16).padStart(2, '0')}.${hint}`);
}

/** The protocol to the letter: a blank line always ends a block, even an empty one. */
export class HeadReader {
  protected headers: Header[] = [];
  /** The bytes of the block so far. */
  size = 0;

  /** How many headers the block has so far. */
  get count(): number {
    return this.headers.length;
  }

  /** Nothing has been read that the next frame depends on. */
  get isIdle(): boolean {
    return this.size === 0;
  }

  /** Takes a line with its line end. */
  read(line: string, bytes: Buffer): Head | undefined {
    if (isBlank(line)) return this.finish();
    const header = parseHeader(line);
    if (!header) throw binaryInput(bytes[0]!) ?? notAHeader(line);
    this.headers.push(header);
    this.size += bytes.length;
    return undefined;
  }

  /** Sees the first byte of a line that has not ended, so that binary input is refused without a wait. */
  peek(byte: number): void {
    const error = binaryInput(byte);
    if (error) throw error;
  }

  /** A line has outgrown the limit, or was cut off by the end of input. Returns whether that is acceptable. */
  spill(_text: string): boolean {
    return false;
  }

  /** Whether the input may end here. */
  end(rest: string): boolean {
    return this.size === 0 && rest.trim() === '';
  }

  /** Ends the block, and keeps nothing of it. */
  finish(): Head {
    const { headers } = this;
    this.headers = [];
    this.size = 0;
    return { headers };
  }
}

/** For sessions: a blank line before one of the protocol's own headers is a spare one. */
export class SessionHeadReader extends HeadReader {
  /** After a lone blank line, the lines that may yet be the body of a message without headers. */
  #doubtful: Buffer[] | undefined;

  override get isIdle(): boolean {
    return this.size === 0 && !this.#doubtful;
  }

  override read(line: string, bytes: Buffer): Head | undefined {
    // Spaces are invisible to whoever typed them, and such a line cannot be a header.
    if (/^[ \t]+\r?\n$/.test(line)) line = line.replace(/^[ \t]+/, '');
    const doubtful = this.#doubtful;
    if (isBlank(line) && this.size === 0) {
      this.#doubtful = doubtful ? undefined : [];
      return undefined;
    }
    const header = doubtful && parseHeader(line);
    if (!doubtful || header) {
      doubtful?.push(Buffer.from(bytes));
      if (header && OURS.test(line)) this.#doubtful = undefined;
      return super.read(line, bytes);
    }
    this.#doubtful = undefined;
    this.finish();
    const isWhole = isBlank(line);
    return { headers: [], bodyStart: Buffer.concat(isWhole ? doubtful : [...doubtful, bytes]), isWhole };
  }

  override peek(byte: number): void {
    if (!this.#doubtful) super.peek(byte);
  }
}
