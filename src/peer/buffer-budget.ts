import type { SessionBuffers } from '../session/buffers.js';
import { heapLimit } from '../wire/json-guard.js';

/** What a session costs that has closed and is kept only for the messages in its inbox. */
const SESSION_BYTES = 16 * 1024;
/** Below this, the size of the heap is not even looked up. */
const LITTLE_HEAP_BYTES = 4 * 2 ** 20;
/** The buffers may take one part in this many of the heap, whatever their budget. */
const HEAP_PARTS = 3;

/** Memory in all, and the part of it that lies in the heap. */
type Measure = 'bytes' | 'heapBytes';

/** One session's place in a budget. The figures are as last counted, and may since have fallen. */
export interface Account extends Record<Measure, number> {
  readonly buffers: SessionBuffers;
  /** Must end the session and free its buffers. `limit` names what was exceeded. */
  readonly evict: (limit: string) => void;
}

/**
 * Bounds what all the sessions of a listener have buffered. From half of the budget on, those with more than their
 * share waiting stop reading, which loses nothing. Past the whole, those that hold the most are evicted.
 */
export class BufferBudget {
  readonly #maxBytes: number;
  readonly #accounts = new Set<Account>();
  readonly #total = { bytes: 0, heapBytes: 0 };
  #isEvicting = false;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  open(buffers: SessionBuffers, evict: Account['evict']): Account {
    const account = { buffers, evict, bytes: 0, heapBytes: 0 };
    this.#accounts.add(account);
    buffers.inbox.isOverShare = () =>
      this.#isOverShare(account, 'bytes') || this.#isOverShare(account, 'heapBytes');
    return account;
  }

  close(account: Account): void {
    if (this.#accounts.delete(account)) this.#book(account, 0, 0);
  }

  /** The session may hold more than it did. */
  onGrowth(account: Account): void {
    this.count(account);
    if (this.#exceeded() === undefined || this.#isEvicting) return;
    this.#isEvicting = true;
    try {
      // Nothing tells of each byte that leaves, so all are counted afresh before any is blamed.
      for (const other of this.#accounts) this.count(other);
      for (let measure = this.#exceeded(); measure; measure = this.#exceeded()) this.#evictLargest(measure);
    } finally {
      this.#isEvicting = false;
    }
  }

  count(account: Account): void {
    const { decoder, inbox, outbox } = account.buffers;
    const kept = inbox.length > 0 ? SESSION_BYTES : 0;
    const input = (decoder.heapBytes ?? 0) + account.buffers.otherBytes() + kept;
    const bytes = input + (decoder.heldBytes ?? 0) + inbox.bytes + outbox.size;
    if (bytes === 0 && account.bytes === 0) return;
    if (this.#accounts.has(account)) this.#book(account, bytes, input + inbox.heapBytes + outbox.heapBytes);
  }

  #book(account: Account, bytes: number, heapBytes: number): void {
    this.#total.bytes += bytes - account.bytes;
    this.#total.heapBytes += heapBytes - account.heapBytes;
    account.bytes = bytes;
    account.heapBytes = heapBytes;
  }

  #limit(measure: Measure): number {
    if (measure === 'bytes') return this.#maxBytes;
    return this.#total.heapBytes < LITTLE_HEAP_BYTES ? Infinity : heapLimit() / HEAP_PARTS;
  }

  #exceeded(): Measure | undefined {
    if (this.#total.bytes > this.#maxBytes) return 'bytes';
    return this.#total.heapBytes > this.#limit('heapBytes') ? 'heapBytes' : undefined;
  }

  #isOverShare({ buffers }: Account, measure: Measure): boolean {
    const half = this.#limit(measure) / 2;
    return this.#total[measure] > half && buffers.inbox[measure] > half / this.#accounts.size;
  }

  #evictLargest(measure: Measure): void {
    let largest: Account | undefined;
    for (const account of this.#accounts)
      if (!largest || account[measure] > largest[measure]) largest = account;
    this.close(largest!);
    largest!.evict(measure === 'bytes' ? `maxBufferedBytes (${this.#maxBytes})` : 'a third of the heap');
  }
}
