// What a child prints: read as text, passed on in whole lines, and kept in part for errors.
import type { Readable } from 'node:stream';
import { StringDecoder } from 'node:string_decoder';
import { noop } from '../../../loops/internal.js';

/** A carriage return ends a line too, since that is how programs print their progress. */
const LINE = /[^\r\n]*(?:\r*\n|\r+)/g;

/** Reads a stream as UTF-8, and never splits a character. A broken pipe only ends the text. */
export function readText(stream: Readable, onText: (text: string) => void): void {
  const decoder = new StringDecoder();
  const give = (text: string): void => {
    if (text) onText(text);
  };
  stream.on('data', (chunk: Buffer) => give(decoder.write(chunk)));
  stream.on('end', () => give(decoder.end())).on('error', noop);
}

/** The end of a text that grows. */
export class Tail {
  readonly #maxChars: number;
  text = '';

  constructor(maxChars: number) {
    this.#maxChars = maxChars;
  }

  add(text: string): void {
    this.text = (this.text + text).slice(-this.#maxChars);
  }
}

/** Holds text back until its line has ended. */
export class LineBuffer {
  readonly #maxChars: number;
  readonly #onLines: (lines: string[]) => void;
  /** The text since the last line end. */
  unfinished = '';

  /** `onLines` gets lines with their ends. One of more than `maxChars` comes in pieces, which bounds the memory. */
  constructor(maxChars: number, onLines: (lines: string[]) => void) {
    this.#maxChars = maxChars;
    this.#onLines = onLines;
  }

  add(text: string): void {
    const end = Math.max(text.lastIndexOf('\n'), text.lastIndexOf('\r')) + 1;
    const lines: string[] = [];
    for (const line of text.slice(0, end).match(LINE) ?? []) {
      lines.push(this.#cut(this.unfinished + line, lines));
      this.unfinished = '';
    }
    this.unfinished = this.#cut(this.unfinished + text.slice(end), lines);
    if (lines.length > 0) this.#onLines(lines);
  }

  /** No more text will come, so the last line is ended here. */
  flush(): void {
    if (this.unfinished) this.add('\n');
  }

  /** Moves pieces from the front of a line that is too long to `pieces`, and returns the rest. */
  #cut(line: string, pieces: string[]): string {
    const max = this.#maxChars;
    const isTooLong = (): boolean => line.length > max && line[max] !== '\r' && line[max] !== '\n';
    while (isTooLong()) {
      const splitsPair = line.codePointAt(max - 1)! > 0xffff;
      const length = splitsPair ? max - 1 : max;
      pieces.push(line.slice(0, length));
      line = line.slice(length);
    }
    return line;
  }
}
