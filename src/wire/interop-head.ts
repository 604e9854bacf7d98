// Three ways to tell, line by line, where a block of headers begins and ends.
import { show } from '../../loops/errors.js';
import { ProtocolError } from '../errors.js';
import type { Header } from './headers.js';

export const HEADER_NAME = /^[\w!#$%&'*+.^`|~-]+$/;
const OURS = /^(interop|content)-/i;
/** The last place in a line where a frame could begin, after text that had no line end of its own. */
const EMBEDDED = /^(.+)(?=Interop-(?:Rpc-Class|Rpc-Id|Error):|(?<![a-z]-)Content-(?:Type|Length):)/is;

/** A finished block. `bodyStart` is text already read that turned out to be a body. */
export interface Head {
  readonly headers: Header[];
  readonly bodyStart?: Buffer;
  readonly isWhole?: boolean;
}

function parseHeader(line: string): Header | undefined {
  const colon = line.indexOf(':');
  const name = line.slice(0, Math.max(colon, 0));
  if (!HEADER_NAME.test(name)) return undefined;
  // Not trim(): other kinds of space are part of the value.
  let [start, end] = [colon + 1, line.length];
  while (start < end && ' \t\r\n'.includes(line[end - 1]!)) end--;
  while (start < end && ' \t'.includes(line[start]!)) start++;
  return [name, line.slice(start, end)];
}

const isBlank = (line: string): boolean => line === '\n' || line === '\r\n';

function notAHeader(line: string): ProtocolError {
  const hint = / HTTP\/\d/.test(line) ? ' It looks like HTTP, which is not spoken here.' : '';
  return new ProtocolError(
    `Expected a header such as "Interop-Rpc-Class: name", got ${show(line.trimEnd())}.${hint}`,
  );
}

function binaryInput(byte: number): ProtocolError | undefined {
  if ((byte >= 0x20 && byte !== 0xf3) || byte === 0x0d) return undefined;
  const hint =
    byte === 0x16
      ? ' It looks like TLS: use tls:// on both sides or on neither.'
      : byte === 0xf3
        ? ' It looks like stream-ipc: use streamIpcFraming on both sides or on neither.'
        : '';
  return new ProtocolError(`Expected a header, got the byte 0x${byte.toString(16).padStart(2, '0')}.${hint}`);
}

/** The protocol to the letter: a blank line always ends a block, even an empty one. */
export class HeadReader {
  protected headers: Header[] = [];
  /** The bytes of the block so far. */
  size = 0;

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

  protected finish(): Head {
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

/** How many lines that look like headers are remembered in case a frame follows them directly. */
const MAX_LEADING = 16;

/** For a child's stdout, where programs print things: whatever is not a frame is text. */
export class LenientHeadReader extends HeadReader {
  readonly #onText: (text: string) => void;
  /** "Warning: x" may be text or a frame's first header. It is given out as text at once, and kept too. */
  #leading: Header[] = [];
  /** The block so far, to give out as text if it proves to be no frame. */
  #lines: string[] = [];
  #beganMidLine = false;
  #isInText = false;

  constructor(onText: (text: string) => void) {
    super();
    this.#onText = onText;
  }

  override get isIdle(): boolean {
    return this.size === 0 && !this.#isInText;
  }

  override read(line: string, bytes: Buffer): Head | undefined {
    if (this.size > 0 && isBlank(line)) return this.#endBlock(line);
    const header = parseHeader(line);
    if (header && (this.size > 0 || OURS.test(line))) {
      this.#lines.push(line);
      return super.read(line, bytes);
    }
    this.#giveUp();
    const before = EMBEDDED.exec(line)?.[1];
    if (before !== undefined) {
      this.spill(before);
      this.#beganMidLine = true;
      return this.read(line.slice(before.length), bytes);
    }
    if (!isBlank(line) || this.#isInText) this.#onText(line);
    this.#isInText ||= !isBlank(line);
    this.#leading = header ? [...this.#leading.slice(1 - MAX_LEADING), header] : [];
    return undefined;
  }

  override peek(): void {}

  override spill(text: string): boolean {
    if (this.#isCertain() || OURS.test(text)) return false;
    this.#giveUp();
    this.#leading = [];
    this.#isInText = true;
    if (text) this.#onText(text);
    return true;
  }

  override end(rest: string): boolean {
    return this.spill(rest);
  }

  #isCertain(): boolean {
    return this.headers.some(
      ([name], index) => /^interop-/i.test(name) && (index > 0 || !this.#beganMidLine),
    );
  }

  #endBlock(blank: string): Head | undefined {
    // Text that only mentions a header gives itself away when the real frame has that header too.
    const first = this.headers[0]![0].toLowerCase();
    const isRepeated = this.headers.findLastIndex(([name]) => name.toLowerCase() === first) > 0;
    if (isRepeated && (this.#beganMidLine || first === 'content-type')) {
      this.headers.shift();
      this.#onText(this.#lines.shift()!);
    }
    const isFrame = this.headers.some(
      ([name, value]) => /^interop-/i.test(name) || (/^content-length$/i.test(name) && /^\d+$/.test(value)),
    );
    const headers = [...this.#leading, ...this.headers];
    if (isFrame) this.#lines = [];
    else this.#lines.push(blank);
    this.#giveUp();
    this.#leading = [];
    this.#isInText = !isFrame;
    return isFrame ? { headers } : undefined;
  }

  #giveUp(): void {
    for (const line of this.#lines.splice(0)) this.#onText(line);
    this.#beganMidLine = false;
    this.finish();
  }
}
