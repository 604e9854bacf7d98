import type { Header } from '../headers.js';
import { type Head, HeadReader, isBlank, OURS, parseHeader } from './interop-head.js';

/** The last place in a line where a frame could begin, after text that had no line end of its own. */
const EMBEDDED = /^(.+)(?=Interop-(?:Rpc-Class|Rpc-Id|Error):|(?<![a-z]-)Content-(?:Type|Length):)/is;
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
  /** In the headers of an HTTP message that was printed, where a Content-Length alone makes no frame. */
  #isInHttp = false;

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
    if (!header) this.#isInHttp = /\bHTTP\/\d/.test(line);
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
    const mentions = this.#countMentions();
    this.headers.splice(0, mentions);
    for (const line of this.#lines.splice(0, mentions)) this.#onText(line);
    const isFrame = this.headers.some(
      ([name, value]) =>
        /^interop-/i.test(name) || (!this.#isInHttp && /^content-length$/i.test(name) && /^\d+$/.test(value)),
    );
    const headers = [...this.#leading, ...this.headers];
    if (isFrame) this.#lines = [];
    else this.#lines.push(blank);
    this.#giveUp();
    this.#leading = [];
    this.#isInText = !isFrame;
    this.#isInHttp = false;
    return isFrame ? { headers } : undefined;
  }

  /** How many lines only mention headers. They give themselves away when the real frame has those headers too. */
  #countMentions(): number {
    const names = this.headers.map(([name]) => name.toLowerCase());
    const isRepeated = (name: string, from: number): boolean => names.includes(name, from);
    const start = names.findIndex((name) => name.startsWith('interop-'));
    if (
      ['content-type', 'content-length'].some(
        (name) => start > 0 && names.indexOf(name) < start && isRepeated(name, start),
      )
    )
      return start;
    return isRepeated(names[0]!, 1) && (this.#beganMidLine || names[0] === 'content-type') ? 1 : 0;
  }

  #giveUp(): void {
    for (const line of this.#lines.splice(0)) this.#onText(line);
    this.#beganMidLine = false;
    this.finish();
  }
}
