import type { Readable } from 'node:stream';
import { noop } from '../../../loops/internal.js';

/** A longer line is given in pieces of this many characters, so that output with no line end takes bounded memory. */
const MAX_LINE_CHARS = 65_536;

/** Splits a stream's text into lines, without their line ends. */
export class LineReader {
  readonly #onLines: (lines: string[]) => void;
  /** The text since the last line end. */
  partial = '';

  /** `onLines` gets the lines that each chunk completes. */
  constructor(stream: Readable, onLines: (lines: string[]) => void) {
    this.#onLines = onLines;
    stream.setEncoding('utf8').on('error', noop);
    stream.on('data', (text: string) => this.#read(text)).on('end', () => this.flush());
  }

  /** Gives the text since the last line end as a line. */
  flush(): void {
    if (this.partial) this.#read('\n');
  }

  #read(text: string): void {
    const parts = text.split('\n');
    parts[0] = this.partial + parts[0];
    const last = parts.pop()!;
    const lines: string[] = [];
    for (const part of parts) lines.push(cut(part.endsWith('\r') ? part.slice(0, -1) : part, lines));
    this.partial = cut(last, lines);
    if (lines.length > 0) this.#onLines(lines);
  }
}

/** Moves pieces from the front of a text that is too long to `pieces`, and returns the rest. */
function cut(text: string, pieces: string[]): string {
  while (text.length > MAX_LINE_CHARS) {
    const splitsPair = text.codePointAt(MAX_LINE_CHARS - 1)! > 0xffff;
    const length = MAX_LINE_CHARS - (splitsPair ? 1 : 0);
    pieces.push(text.slice(0, length));
    text = text.slice(length);
  }
  return text;
}
