import type { Subscriber } from 'rxjs';
import { Observable } from 'rxjs/internal/Observable';
import { LoopwireError } from '../../../loops/index.js';
import { Deferred, type Failure, noop, OBSERVABLE, Queue, type Token } from '../../../loops/internal.js';
import type { Frame } from '../../wire/frame.js';
import { countItem } from '../receiving/frame-cost.js';
import { creditNote, sizeOf, WINDOW } from './credit.js';
import type { StreamLine } from './line.js';

/** A slow consumer grants credit at least this often, which shows the producer that it is still at work. */
const GRANT_MS = 50;
const DONE: IteratorReturnResult<undefined> = { done: true, value: undefined };

/** Who is told what a stream's consumer does. */
export interface ReceiverListener {
  /** Whether credit is granted even once all items have come, since the producer's timeout goes by it. */
  readonly grantsAfterEnd?: boolean;
  /** Called before the first item is taken. */
  onBegin(): void;
  /** The consumer has left, or the stream has failed on this side, so the producer should stop. */
  onLeft(): void;
  /** The consumer has begun to wait for an item, or no longer waits. */
  onWaiting?(isWaiting: boolean): void;
  /** The producer has used up its credit, or has been given more. */
  onStalled?(isStalled: boolean): void;
}

/** The consumer's end of a stream: keeps the items that have come, hands them out, and grants credit for more. */
export class ItemReceiver implements AsyncIterableIterator<unknown> {
  readonly #listener: ReceiverListener;
  readonly #signal: Token | undefined;
  readonly #frames = new Queue<Frame>();
  readonly #waiting = new Queue<Deferred<IteratorResult<unknown>>>();
  #line: StreamLine | undefined;
  #hasBegun = false;
  /** A signal that is an Observable is heard only while it has a subscriber, and items can outlast their call. */
  #leaveSignal: (() => void) | undefined;
  /** The credit that the producer has, as far as its items have come. */
  #items = 0;
  #bytes = 0;
  /** What has been taken and not yet granted again. */
  #owedItems = 0;
  #owedBytes = 0;
  #grantedAt = 0;
  /** What follows the items. `last` is one more item, which came as a plain reply. */
  #end: { failure?: Failure; last?: { value: unknown } } | undefined;
  /** How many items have come. */
  count = 0;

  /** Once `signal` is requested, the items that have come are dropped too. */
  constructor(listener: ReceiverListener, signal: Token | undefined) {
    this.#listener = listener;
    this.#signal = signal;
  }

  get isAwaited(): boolean {
    return this.#waiting.length > 0;
  }

  /** The producer has been given a whole window of credit on this line. */
  open(line: StreamLine): void {
    this.#line = line;
    this.#items = WINDOW.items;
    this.#bytes = WINDOW.bytes;
    this.#grantedAt = line.clock.monotonic();
  }

  push(frame: Frame): void {
    if (this.#end) return;
    if (this.#items <= 0 || this.#bytes <= 0) {
      this.end({
        error: new LoopwireError(
          'ERR_STREAM_OVERRUN',
          'The other side sent more items than it had credit for, so the stream was ended.',
        ),
      });
      return this.#listener.onLeft();
    }
    this.count++;
    this.#items--;
    this.#bytes -= sizeOf(frame);
    this.#frames.push(frame);
    this.#line!.onBuffered(countItem(frame, 1));
    if (this.#isStalled) this.#listener.onStalled?.(true);
    if (this.isAwaited) this.#serve();
  }

  /** No more items come. A failure is thrown after those that have come. Only the first call counts. */
  end(failure?: Failure, last?: { value: unknown }): void {
    this.#end ??= { failure, last };
    this.#leaveSignalIfOver();
    this.#serve();
  }

  /** As `end`, but the items that have not been taken are dropped, and the stream then never counts as whole. */
  cut(error: unknown): void {
    if (this.#frames.length > 0) this.#end = undefined;
    this.#drop();
    this.end({ error });
  }

  next(): Promise<IteratorResult<unknown>> {
    if (this.#frames.length > 0 && !this.isAwaited) {
      try {
        return Promise.resolve(this.#take());
      } catch (error) {
        return Promise.reject(error);
      }
    }
    const result = new Deferred<IteratorResult<unknown>>();
    this.#waiting.push(result);
    if (!this.#hasBegun && !this.#end) {
      this.#hasBegun = true;
      this.#leaveSignal = this.#signal?.subscribe(noop);
      this.#listener.onBegin();
    } else if (this.#end) this.#serve();
    else if (this.#waiting.length === 1) this.#listener.onWaiting?.(true);
    return result.promise;
  }

  return(): Promise<IteratorResult<unknown>> {
    this.#leave();
    this.#serve();
    return Promise.resolve(DONE);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  /** For RxJS's `from()`. Its own way to read an async iterable would leave only once the next item has come. */
  [OBSERVABLE](): Observable<unknown> {
    return new Observable((subscriber) => {
      this.#emitTo(subscriber).catch((error: unknown) => subscriber.error(error));
      return () => {
        void this.return();
      };
    });
  }

  async #emitTo(subscriber: Subscriber<unknown>): Promise<void> {
    for await (const item of this) subscriber.next(item);
    subscriber.complete();
  }

  get #isStalled(): boolean {
    return this.#items <= 0 || this.#bytes <= 0;
  }

  #serve(): void {
    while (this.isAwaited && (this.#frames.length > 0 || this.#end)) {
      const result = this.#waiting.shift()!;
      try {
        result.resolve(this.#frames.length > 0 ? this.#take() : this.#finish());
      } catch (error) {
        result.reject(error);
      }
    }
    if (!this.#end) this.#listener.onWaiting?.(this.isAwaited);
  }

  #take(): IteratorResult<unknown> {
    const line = this.#line!;
    const frame = this.#shift();
    try {
      this.#signal?.throwIfRequested();
      const value = line.codec.decode(frame, line.request.name);
      if (!this.#end || this.#listener.grantsAfterEnd) this.#repay(line, frame);
      return { done: false, value };
    } catch (error) {
      this.#leave();
      throw error;
    }
  }

  /** As a generator does, it throws once and is done after that. */
  #finish(): IteratorResult<unknown> {
    const { failure, last } = this.#end!;
    this.#end = {};
    if (failure) throw failure.error;
    return last ? { done: false, value: last.value } : DONE;
  }

  /** Credit goes back in batches of half a window, so that it costs little and the producer need not stop. */
  #repay({ clock, outbox, request }: StreamLine, frame: Frame): void {
    const items = ++this.#owedItems;
    const bytes = (this.#owedBytes += sizeOf(frame));
    const isHalf = items * 2 >= WINDOW.items || bytes * 2 >= WINDOW.bytes;
    if (!isHalf && clock.monotonic() - this.#grantedAt < GRANT_MS) return;
    const wasStalled = this.#isStalled;
    this.#owedItems = this.#owedBytes = 0;
    this.#items += items;
    this.#bytes += bytes;
    this.#grantedAt = clock.monotonic();
    outbox.addNote(creditNote(request.id!, { items, bytes }), true);
    void outbox.whenSent();
    if (wasStalled && !this.#isStalled) this.#listener.onStalled?.(false);
  }

  #shift(): Frame {
    const frame = this.#frames.shift()!;
    this.#line!.onBuffered(countItem(frame, -1));
    this.#leaveSignalIfOver();
    return frame;
  }

  #leaveSignalIfOver(): void {
    if (this.#end && this.#frames.length === 0) this.#leaveSignal?.();
  }

  #drop(): void {
    while (this.#frames.length > 0) this.#shift();
  }

  #leave(): void {
    const wasOpen = !this.#end;
    this.#end = {};
    this.#drop();
    this.#leaveSignalIfOver();
    if (wasOpen) this.#listener.onLeft();
  }
}
