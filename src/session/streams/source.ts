import { currentContext, isObservable, isThenable, noop } from '../../../loops/internal.js';
import type { ItemEncoder } from './line.js';
import { ObservableItems } from './observable-items.js';
import type { Streamable } from '../types.js';

/** The parts of a Node stream that matter here. */
interface NodeStream {
  destroy(): unknown;
  on(event: 'error', listener: () => void): unknown;
}

/**
 * What a stream's items come from. It is read at most once, and closed exactly once, whether or not it was ever read.
 * Closing runs in the async context in which it was made. An item that it gives as a `Frame` is encoded already.
 */
export class Source {
  readonly #streamable: Streamable;
  readonly #encoder: ItemEncoder;
  readonly #context = currentContext();
  readonly #stream: NodeStream | undefined;
  #iterator: AsyncIterator<unknown> | undefined;
  #closed: Promise<void> | undefined;
  /** Whether it has been read or closed, so that it can no longer give all of its items. */
  isUsed = false;

  constructor(streamable: Streamable, encoder: ItemEncoder) {
    this.#streamable = streamable;
    this.#encoder = encoder;
    const stream = streamable as Partial<NodeStream>;
    if (typeof stream.destroy === 'function' && typeof stream.on === 'function')
      this.#stream = stream as NodeStream;
    // A stream that fails before it is read would end the process. Its iterator still gives the error.
    this.#stream?.on('error', noop);
  }

  /** It will be read later. An Observable is subscribed to now, since a hot one does not wait. */
  prepare(): void {
    if (isObservable(this.#streamable)) (this.#open() as ObservableItems).subscribe();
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
    return (this.#closed ??= this.#context.runInAsyncScope(() => this.#close()));
  }

  #open(): AsyncIterator<unknown> {
    return (this.#iterator ??= toIterator(this.#streamable, this.#encoder));
  }

  async #close(): Promise<void> {
    // A Node stream's iterator would wait for data first, and does nothing if it was never read.
    if (this.#stream) this.#stream.destroy();
    else await this.#open().return?.();
  }
}

function toIterator(streamable: Streamable, encoder: ItemEncoder): AsyncIterator<unknown> {
  if (isObservable(streamable)) return new ObservableItems(streamable, encoder);
  if (isWebStream(streamable)) return readWebStream(streamable);
  if (Symbol.asyncIterator in streamable) return streamable[Symbol.asyncIterator]();
  return readIterator(streamable, encoder);
}

function isWebStream(value: object): value is ReadableStream<unknown> {
  return Object.prototype.toString.call(value) === '[object ReadableStream]';
}

/** A web stream's own iterator cancels only after the read that is under way, which for an idle one is never. */
function readWebStream(stream: ReadableStream<unknown>): AsyncIterator<unknown> {
  const reader = stream.getReader();
  return {
    async next() {
      const step = await reader.read();
      if (step.done) reader.releaseLock();
      return step as IteratorResult<unknown>;
    },
    async return() {
      await reader.cancel();
      return { done: true, value: undefined };
    },
  };
}

/** As in `for await`, an item that is a promise stands for its result. */
function readIterator(iterator: Iterator<unknown>, encoder: ItemEncoder): AsyncIterator<unknown> {
  return {
    async next() {
      const step = iterator.next();
      if (step.done) return step;
      return { value: encoder.encode(isThenable(step.value) ? await step.value : step.value) };
    },
    return: () => Promise.resolve(iterator.return?.() ?? { done: true, value: undefined }),
  };
}
