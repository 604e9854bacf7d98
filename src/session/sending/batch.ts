import { Buffer } from 'node:buffer';

type Part = string | Buffer;

/** About what a batch costs beyond its content. */
const BATCH_OVERHEAD = 256;

/** Encoded frames that go out in one write. Until then, one can be taken out again. */
export class Batch {
  /** The content is `#parts` followed by `#text`. */
  #parts: Part[] | undefined;
  #text = '';
  #gaps: [start: number, end: number][] | undefined;
  /** The length of all that was added, in characters and bytes. A frame's place is given by this before and after it. */
  size = 0;
  isWritten = false;
  /** About how much of the heap it keeps in use. `seal` sets this. */
  heapBytes = 0;

  add(part: Part): void {
    this.size += part.length;
    if (typeof part === 'string') {
      this.#text += part;
    } else {
      (this.#parts ??= []).push(this.#text, part);
      this.#text = '';
    }
  }

  /** The batch is complete and has to wait. Measuring its text also joins the pieces, which would take far more room. */
  seal(): void {
    this.heapBytes = BATCH_OVERHEAD;
    for (const part of [...(this.#parts ?? []), this.#text]) {
      if (typeof part !== 'string') this.heapBytes += BATCH_OVERHEAD;
      else this.heapBytes += part.length * (Buffer.byteLength(part) === part.length ? 1 : 2);
    }
  }

  /** Leaves out the frame at this place. Returns false if it has been written already. */
  withdraw(start: number, end: number): boolean {
    if (!this.isWritten) (this.#gaps ??= []).push([start, end]);
    return !this.isWritten;
  }

  /** Gives what is to be written, and lets go of it. */
  take(): string | Part[] {
    const [parts, text, gaps] = [this.#parts, this.#text, this.#gaps];
    this.isWritten = true;
    this.#parts = this.#gaps = undefined;
    this.#text = '';
    if (!parts && !gaps) return text;
    const all = [...(parts ?? []), text];
    return (gaps ? cut(all, gaps) : all).filter((part) => part.length > 0);
  }
}

/** A gap covers whole frames, so it may cover part of a text, but only the whole of a buffer. */
function cut(parts: readonly Part[], gaps: [number, number][]): Part[] {
  gaps.sort((a, b) => b[0] - a[0]);
  const kept: Part[] = [];
  let offset = 0;
  for (const part of parts) {
    const end = offset + part.length;
    const keep = (from: number, to: number): void => {
      if (to > from) kept.push(typeof part === 'string' ? part.slice(from - offset, to - offset) : part);
    };
    let at = offset;
    for (let gap = gaps.at(-1); gap && gap[0] < end; gap = gaps.at(-1)) {
      keep(at, gap[0]);
      at = gap[1];
      if (at > end) break;
      gaps.pop();
    }
    keep(at, end);
    offset = end;
  }
  return kept;
}
