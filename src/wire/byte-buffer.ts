const EMPTY = Buffer.alloc(0);
/** Room for a whole body is made once one part in this many has come. A mere claim of a length gets none. */
const TRUSTED_FROM = 32;

/** Collects bytes in linear time, however small the pieces are. */
export class ByteBuffer {
  #bytes = EMPTY;
  #length = 0;

  get length(): number {
    return this.#length;
  }

  append(source: Buffer, start = 0, end = source.length): void {
    const size = this.#length + end - start;
    if (size > this.#bytes.length) this.#reserve(Math.max(size, this.#bytes.length * 2, 64));
    source.copy(this.#bytes, this.#length, start, end);
    this.#length = size;
  }

  /** Appends the rest of `source` to what is to be `total` bytes in the end, so that little is copied twice. */
  appendTowards(total: number, source: Buffer, start: number): void {
    if ((this.#length + source.length - start) * TRUSTED_FROM >= total) this.#reserve(total);
    this.append(source, start);
  }

  /** Gives up what it holds. */
  take(): Buffer {
    const bytes = this.#bytes.subarray(0, this.#length);
    this.#bytes = EMPTY;
    this.#length = 0;
    return bytes;
  }

  /** What it holds followed by a part of `source`, which is not copied if it is the whole. */
  takeWith(source: Buffer, start: number, end: number): Buffer {
    if (this.#length === 0) return source.subarray(start, end);
    this.append(source, start, end);
    return this.take();
  }

  #reserve(size: number): void {
    if (size <= this.#bytes.length) return;
    const grown = Buffer.allocUnsafe(size);
    this.#bytes.copy(grown, 0, 0, this.#length);
    this.#bytes = grown;
  }
}
