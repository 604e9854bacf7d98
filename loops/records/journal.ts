import { invalidArgument, LoopwireError, show } from '../support/errors.js';
import type { LoopRecord, LoopStore, LoopStoreEntry } from './store.js';
import { noop } from '../support/deferred.js';
import { adoptCheckpoint } from './checkpoint.js';

/** A loop's record. With a store each change is written through, in order; without one it stays in memory. */
export class Journal {
  #store: LoopStore | undefined;
  #entry: LoopStoreEntry | undefined;
  #record: LoopRecord = {};
  #writes: Promise<void> = Promise.resolve();
  #waiting: { merged: LoopRecord; written: Promise<void> } | undefined;
  /** Whether the store or cluster has yet to answer a write. */
  isWriting = false;
  /** No write can succeed until the record is opened again. */
  isLockLost = false;

  constructor(store: LoopStore | undefined) {
    if (store !== undefined) this.useStore(store);
  }

  get isStored(): boolean {
    return (this.#store ?? this.#entry) !== undefined;
  }

  get isOpen(): boolean {
    return this.#entry !== undefined;
  }

  /** Where the open record is kept, if its store says. */
  get location(): string | undefined {
    return this.#entry?.location;
  }

  get record(): LoopRecord {
    return this.#record;
  }

  /** Sets the store that the next `open` uses. */
  useStore(store: LoopStore): void {
    if (typeof store?.open !== 'function') {
      throw invalidArgument(
        `The store option must be a LoopStore, such as fileStore(directory), not ${show(store)}.`,
      );
    }
    this.#store = store;
  }

  async open(name: string): Promise<void> {
    this.isLockLost = false;
    const entry = await this.#store?.open(name);
    if (entry) this.adopt(entry);
  }

  /** Takes the record from an entry of a store or of a cluster's turn, and writes to that entry from now on. */
  adopt(entry: LoopStoreEntry): void {
    this.#entry = entry;
    this.#record = entry.record ?? {};
    adoptCheckpoint(this.#record.checkpoint);
  }

  /** `record` shows a change only once it is written. Changes made during a write are merged into one. */
  write(change: LoopRecord): Promise<void> {
    if (!this.#waiting) {
      const merged: LoopRecord = {};
      const written = this.#writes.then(() => this.#apply(merged));
      this.#waiting = { merged, written };
      this.#writes = written.catch(noop);
    }
    Object.assign(this.#waiting.merged, change);
    return this.#waiting.written;
  }

  async close(): Promise<void> {
    await this.#writes;
    const entry = this.#entry;
    this.#entry = undefined;
    await entry?.close();
  }

  /** Deletes the record of a journal that is closed. A store that cannot delete gets an empty record. */
  async delete(name: string): Promise<void> {
    const store = this.#store!;
    if (store.delete) {
      await store.delete(name);
    } else {
      const entry = await store.open(name);
      await entry.save({}).finally(() => entry.close());
    }
    this.#record = {};
  }

  async #apply(change: LoopRecord): Promise<void> {
    this.#waiting = undefined;
    const keys = Object.keys(change) as (keyof LoopRecord)[];
    if (keys.every((key) => change[key] === this.#record[key])) return;
    const entries = Object.entries({ ...this.#record, ...change }).filter(([, value]) => value !== undefined);
    const record: LoopRecord = Object.fromEntries(entries);
    this.isWriting = true;
    try {
      await this.#entry?.save(record);
    } catch (error) {
      this.isLockLost ||= error instanceof LoopwireError && error.code === 'ERR_STORE_LOCK_LOST';
      throw error;
    } finally {
      this.isWriting = false;
    }
    this.#record = record;
  }
}
