import { invalidArgument, LoopwireError, messageOf, show } from '../support/errors.js';
import type { LoopRecord, LoopStore, LoopStoreEntry } from './store.js';
import { noop } from '../support/deferred.js';
import { toExactJson } from '../support/json.js';

/** A loop's record. With a store each change is written through, in order; without one it stays in memory. */
export class Journal {
  readonly #store: LoopStore | undefined;
  #entry: LoopStoreEntry | undefined;
  #record: LoopRecord = {};
  #writes: Promise<void> = Promise.resolve();
  #waiting: { merged: LoopRecord; written: Promise<void> } | undefined;
  /** No write can succeed until the record is opened again. */
  isLockLost = false;

  constructor(store: LoopStore | undefined) {
    if (store !== undefined && typeof store?.open !== 'function') {
      throw invalidArgument(
        `The store option must be a LoopStore, such as fileStore(directory), not ${show(store)}.`,
      );
    }
    this.#store = store;
  }

  get isStored(): boolean {
    return (this.#store ?? this.#entry) !== undefined;
  }

  get isOpen(): boolean {
    return this.#entry !== undefined;
  }

  get record(): LoopRecord {
    return this.#record;
  }

  async open(name: string): Promise<void> {
    this.isLockLost = false;
    this.#entry = await this.#store?.open(name);
    if (this.#entry) this.#record = this.#entry.record ?? {};
  }

  /** As `open`, with the entry that a cluster's turn provides. */
  adopt(entry: LoopStoreEntry): void {
    this.#entry = entry;
    this.#record = entry.record ?? {};
  }

  /** Takes a copy, so that a checkpoint comes back the same with and without a restart. */
  async saveCheckpoint(value: unknown): Promise<void> {
    await this.write({ checkpoint: copyCheckpoint(value) });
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

  async #apply(change: LoopRecord): Promise<void> {
    this.#waiting = undefined;
    const keys = Object.keys(change) as (keyof LoopRecord)[];
    if (keys.every((key) => change[key] === this.#record[key])) return;
    const entries = Object.entries({ ...this.#record, ...change }).filter(([, value]) => value !== undefined);
    const record: LoopRecord = Object.fromEntries(entries);
    try {
      await this.#entry?.save(record);
    } catch (error) {
      this.isLockLost ||= error instanceof LoopwireError && error.code === 'ERR_STORE_LOCK_LOST';
      throw error;
    }
    this.#record = record;
  }
}

/** The checkpoint as it would come back from JSON. Throws if anything would be lost on the way. */
export function copyCheckpoint(checkpoint: unknown): unknown {
  try {
    return (JSON.parse(toExactJson({ checkpoint })) as LoopRecord).checkpoint;
  } catch (error) {
    throw invalidArgument(
      `Cannot save this checkpoint: ${messageOf(error)}. ` +
        'Build it from plain objects, arrays, text, finite numbers, booleans and null.',
    );
  }
}
