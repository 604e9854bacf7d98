import type { Subscriber } from 'rxjs';
import { Observable } from 'rxjs/internal/Observable';
import { type Failure, noop, type ObservableLike, Queue, toSubscribable } from '../../../loops/internal.js';
import type { Frame } from '../../wire/frame.js';
import { FaultError } from '../values/remote-errors.js';
import { sizeOf } from './credit.js';
import type { ItemEncoder } from './line.js';

/** An Observable cannot be paused. This much of what it has emitted may wait to be sent, and any more fails the stream. */
const MAX_ITEMS = 100_000;
const MAX_MIB = 64;

/** An Observable's values as an iterator of frames. Each is encoded as it is emitted, so later changes to it do not count. */
export class ObservableItems implements AsyncIterator<Frame> {
  readonly #source: ObservableLike<unknown>;
  readonly #encoder: ItemEncoder;
  readonly #items = new Queue<Frame>();
  #bytes = 0;
  #subscriber: Subscriber<unknown> | undefined;
  /** What follows the items. */
  #end: { readonly failure?: Failure } | undefined;
  #wake = noop;

  constructor(source: ObservableLike<unknown>, encoder: ItemEncoder) {
    this.#source = source;
    this.#encoder = encoder;
  }

  /** Subscribes, unless it has done so or has been closed. */
  subscribe(): void {
    if (this.#subscriber || this.#end) return;
    // Only with the subscriber at hand can a source be stopped that emits while it is being subscribed to.
    const stoppable = new Observable((subscriber) => {
      this.#subscriber = subscriber;
      return toSubscribable(this.#source).subscribe(subscriber);
    });
    stoppable.subscribe({
      next: (value) => this.#add(value),
      error: (error: unknown) => this.#finish({ error }),
      complete: () => this.#finish(),
    });
  }

  async next(): Promise<IteratorResult<Frame>> {
    this.subscribe();
    if (this.#items.length === 0 && !this.#end) await new Promise<void>((resolve) => (this.#wake = resolve));
    const item = this.#items.shift();
    if (!item) return this.return();
    this.#count(-sizeOf(item));
    return { done: false, value: item };
  }

  /** Unsubscribes and drops what waits. Rejects with the source's error, if nobody has had that yet. */
  return(): Promise<IteratorResult<Frame>> {
    const failure = this.#end?.failure;
    this.#items.takeAll();
    this.#count(-this.#bytes);
    this.#finish();
    this.#subscriber?.unsubscribe();
    return failure ? Promise.reject(failure.error) : Promise.resolve({ done: true, value: undefined });
  }

  #add(value: unknown): void {
    try {
      if (this.#items.length >= MAX_ITEMS || this.#bytes >= MAX_MIB * 2 ** 20) throw overflowError();
      const item = this.#encoder.encode(value);
      this.#items.push(item);
      this.#count(sizeOf(item));
      this.#wake();
    } catch (error) {
      this.#subscriber!.error(error);
    }
  }

  #count(bytes: number): void {
    this.#bytes += bytes;
    this.#encoder.onBuffered?.(bytes);
  }

  #finish(failure?: Failure): void {
    this.#end = { failure };
    this.#wake();
  }
}

function overflowError(): FaultError {
  const message =
    `An Observable ran more than ${MAX_ITEMS} items or ${MAX_MIB} MiB ahead of its consumer, so its stream was ended. ` +
    'It cannot be paused: emit less, or use an async iterable, which keeps to the pace of its consumer.';
  return new FaultError('unencodable', 'ERR_STREAM_OVERFLOW', message);
}
