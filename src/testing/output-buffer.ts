import { Writable } from 'node:stream';
import { finished } from 'node:stream/promises';
import { noop } from '../../loops/internal.js';

/**
 * A Writable that keeps what it is given. Awaiting it gives all of that as UTF-8 text once it has been ended,
 * and rejects if it fails or is destroyed first.
 */
export class OutputBuffer extends Writable implements PromiseLike<string> {
  readonly #chunks: Buffer[] = [];
  readonly #all: Promise<Buffer>;

  constructor() {
    super({
      write: (chunk: Buffer, _, done) => {
        this.#chunks.push(Buffer.from(chunk));
        done();
      },
    });
    this.#all = finished(this).then(() => Buffer.concat(this.#chunks));
    this.#all.catch(noop);
  }

  /** As awaiting it, but gives the bytes. */
  bytes(): Promise<Buffer> {
    return this.#all;
  }

  then<A = string, B = never>(
    onText?: ((text: string) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    return this.#all.then(String).then(onText, onError);
  }
}
