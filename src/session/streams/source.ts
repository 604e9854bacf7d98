import { noop } from '../../../loops/internal.js';

/** Whether a value is sent as a stream. One that says how it becomes JSON is sent as that. */
export function isStreamable(value: unknown): value is AsyncIterable<unknown> {
  return typeof value === 'object' && value !== null && Symbol.asyncIterator in value && !('toJSON' in value);
}

/** The parts of a Node stream that matter here. */
interface NodeStream {
  destroy(): unknown;
  on(event: 'error', listener: () => void): unknown;
}

/** An async iterable that is read at most once, and closed exactly once, whether or not it was ever read. */
export class Source {
  readonly #iterable: AsyncIterable<unknown>;
  readonly #stream: NodeStream | undefined;
  #iterator: AsyncIterator<unknown> | undefined;
  #closed: Promise<void> | undefined;
  /** Whether it has been read or closed, so that it can no longer give all of its items. */
  isUsed = false;

  constructor(iterable: AsyncIterable<unknown>) {
    this.#iterable = iterable;
    const stream = iterable as Partial<NodeStream>;
    if (typeof stream.destroy === 'function' && typeof stream.on === 'function')
      this.#stream = stream as NodeStream;
    // A stream that fails before it is read would end the process. Its iterator still gives the error.
    this.#stream?.on('error', noop);
  }

  next(): Promise<IteratorResult<unknown>> {
    this.isUsed = true;
    return this.#open().next();
  }

  /** It has ended or thrown by itself, and needs no closing. */
  markEnded(): void {
    this.#closed ??= Promise.resolve();
  }

  /** Whether `close()` is the cause of this error. */
  isFromClose(error: unknown): boolean {
    return (
      this.#closed !== undefined &&
      (error as NodeJS.ErrnoException | undefined)?.code === 'ERR_STREAM_PREMATURE_CLOSE'
    );
  }

  /** Runs a generator's `finally`, once it has come to a `yield`. Rejects with what that throws. */
  close(): Promise<void> {
    this.isUsed = true;
    return (this.#closed ??= this.#close());
  }

  #open(): AsyncIterator<unknown> {
    return (this.#iterator ??= this.#iterable[Symbol.asyncIterator]());
  }

  async #close(): Promise<void> {
    // A Node stream's iterator would wait for data first, and does nothing if it was never read.
    if (this.#stream) this.#stream.destroy();
    else await this.#open().return?.();
  }
}
