import { noop } from '../../../loops/internal.js';
import { Frame } from '../../wire/frame.js';
import { ITEM, REQUEST_HEADER } from '../../wire/protocol.js';
import { FaultError } from '../values/remote-errors.js';
import { inNextTurn } from '../timing/turns.js';
import { type Credit, sizeOf } from './credit.js';
import type { StreamLine } from './line.js';
import type { Source } from './source.js';

/** A producer that never waits lets the event loop turn this often, so that cancels and pings get through. */
const TURN_MS = 2;

/** Sends the items of a source as far as its consumer's credit allows. */
export class ItemSender {
  readonly #line: StreamLine;
  readonly #source: Source;
  #items = 0;
  #bytes = 0;
  #isStopped = false;
  /** Set once no more credit can come. */
  #starvation: Error | undefined;
  #wake = noop;
  #abandonRead = noop;
  /** How many items have been sent. */
  count = 0;
  /** Is told when the sender begins to wait for its source, and when it has what it waited for. */
  onReading: ((isReading: boolean) => void) | undefined;

  constructor(line: StreamLine, source: Source) {
    this.#line = line;
    this.#source = source;
  }

  grant({ items, bytes }: Credit): void {
    this.#items += items;
    this.#bytes += bytes;
    this.#wake();
  }

  /** The consumer wants no more. The source is closed now, since it may never give another item. */
  stop(): void {
    if (this.#isStopped) return;
    this.#isStopped = true;
    // An iterator may finish its `return()` and leave a `next()` unsettled. One that settles it has a turn to do so.
    const onClosed = (): void => inNextTurn(this.#line.clock, this.#abandonRead);
    this.#source.close().then(onClosed, onClosed);
    this.#wake();
  }

  /** No more credit can come, so the sender fails with this error when it has used what it has. */
  starve(error: Error): void {
    this.#starvation = error;
    this.#wake();
  }

  /** Resolves once the source has ended or been closed, with whether all of it was sent. Rejects with its error. */
  async run(): Promise<boolean> {
    try {
      const isWhole = await new Promise<boolean>((resolve, reject) => {
        this.#abandonRead = () => resolve(false);
        this.#sendAll().then(resolve, reject);
      });
      if (isWhole) return true;
    } catch (error) {
      if (!this.#source.isFromClose(error)) {
        await this.#source.close().catch(noop);
        throw error;
      }
    }
    await this.#source.close();
    return false;
  }

  async #sendAll(): Promise<boolean> {
    const { clock, outbox } = this.#line;
    let turnedAt = clock.monotonic();
    while (!this.#isStopped) {
      if (this.#items <= 0 || this.#bytes <= 0) {
        if (this.#starvation) throw this.#starvation;
        await new Promise<void>((resolve) => (this.#wake = resolve));
        turnedAt = clock.monotonic();
        continue;
      }
      this.onReading?.(true);
      const { done, value } = (await this.#source.next()) as { done?: boolean; value: unknown };
      if (this.#isStopped) break;
      if (done) {
        this.#source.markEnded();
        return true;
      }
      this.onReading?.(false);
      this.#send(value);
      if ((await outbox.whenSent()) === 'closed') break;
      if (clock.monotonic() - turnedAt < TURN_MS) continue;
      await new Promise<void>((resolve) => inNextTurn(clock, resolve));
      turnedAt = clock.monotonic();
    }
    return false;
  }

  #send(value: unknown): void {
    const { codec, outbox, request } = this.#line;
    try {
      const item = value instanceof Frame ? value : codec.encodeFor(request, value);
      item.add(REQUEST_HEADER, request.id!).name = ITEM;
      // Counted first, since an in-memory stream may bring new credit during the write.
      this.#items--;
      this.#bytes -= sizeOf(item);
      outbox.add(item);
    } catch (error) {
      throw FaultError.of('unencodable', error);
    }
    this.count++;
  }
}
