import { LoopwireError, type SignalOptions } from '../../loops/index.js';
import { Queue, requireCount, toOptionalToken } from '../../loops/internal.js';
import { type Message, requireMessage } from './message.js';

/** Only a writer that does not await its writes can get this far ahead. */
const MAX_WAITING_WRITES = 10_000;

/** Messages from one part of a program to another, in order. Each is read once. */
export class MessagePipe implements AsyncIterable<Message> {
  readonly #capacity: number;
  readonly #messages = new Queue<Message>();
  /** One for each message past the capacity. */
  readonly #writers = new Queue<() => void>();
  readonly #readers = new Set<() => void>();
  #end: { readonly error: Error | undefined } | undefined;

  /** `capacity` is how many messages it holds before a write waits. With 0, each write waits for its read. */
  constructor(capacity = 0) {
    this.#capacity = requireCount(capacity, "A pipe's capacity");
  }

  /** Resolves when the message has been read or has room. Rejects with `ERR_PIPE_CLOSED` after `close()`. */
  write(message: Message): Promise<void> {
    return new Promise((resolve) => {
      requireMessage(message);
      if (this.#end)
        throw new LoopwireError('ERR_PIPE_CLOSED', 'The pipe is closed and takes no more messages.');
      if (this.#writers.length >= MAX_WAITING_WRITES)
        throw new LoopwireError(
          'ERR_PIPE_FULL',
          `${MAX_WAITING_WRITES} writes are waiting already. Await write().`,
        );
      this.#messages.push(message);
      if (this.#messages.length > this.#capacity) this.#writers.push(resolve);
      else resolve();
      const [reader] = this.#readers;
      reader?.();
    });
  }

  /** The next message, or `undefined` once the pipe is closed and empty. A cancelled read takes nothing. */
  read(options: SignalOptions = {}): Promise<Message | undefined> {
    return new Promise((resolve, reject) => {
      const signal = toOptionalToken(options.signal);
      signal?.throwIfRequested();
      const unsubscribe = signal?.subscribe((error) => {
        this.#readers.delete(take);
        reject(error);
      });
      const take = (): void => {
        this.#readers.delete(take);
        unsubscribe?.();
        const message = this.#messages.shift();
        this.#writers.shift()?.();
        if (message || !this.#end?.error) resolve(message);
        else reject(this.#end.error);
      };
      if (this.#messages.length > 0 || this.#end) take();
      else this.#readers.add(take);
    });
  }

  /** Waiting writes resolve, and what was written can still be read. After that, reads reject with `error` if given. */
  close(error?: Error): void {
    this.#end ??= { error };
    while (this.#writers.length > 0) this.#writers.shift()!();
    for (const reader of this.#readers) reader();
  }

  /** Leaving the loop early loses nothing, and does not close the pipe. */
  async *[Symbol.asyncIterator](): AsyncIterator<Message> {
    for (let message = await this.read(); message; message = await this.read()) yield message;
  }
}
