import { invalidArgument, messageOf, show } from '../errors.js';
import type { LoopRecord, LoopStore, LoopStoreEntry } from '../store.js';
import { noop } from '../support/deferred.js';

/** A loop's record. With a store each change is written through, in order; without one it stays in memory. */
export class Journal {
  readonly #store: LoopStore | undefined;
  #entry: LoopStoreEntry | undefined;
  #record: LoopRecord = {};
  #writes: Promise<void> = Promise.resolve();

  constructor(store: LoopStore | undefined) {
    if (store !== undefined && typeof store?.open !== 'function') {
      throw invalidArgument(
        `The store option must be a LoopStore, such as fileStore(directory), not ${show(store)}.`,
      );
    }
    this.#store = store;
  }

  get isStored(): boolean {
    return this.#store !== undefined;
  }

  get isOpen(): boolean {
    return this.#entry !== undefined;
  }

  get record(): LoopRecord {
    return this.#record;
  }

  async open(name: string): Promise<void> {
    this.#entry = await this.#store?.open(name);
    if (this.#entry) this.#record = this.#entry.record ?? {};
  }

  /** Takes a copy, so that a checkpoint comes back the same with and without a restart. */
  async saveCheckpoint(value: unknown): Promise<void> {
    await this.write({ checkpoint: copyCheckpoint(value) });
  }

  /** The change counts only once it is written. */
  write(change: LoopRecord): Promise<void> {
    const written = this.#writes.then(async () => {
      const keys = Object.keys(change) as (keyof LoopRecord)[];
      if (keys.every((key) => change[key] === this.#record[key])) return;
      const entries = Object.entries({ ...this.#record, ...change }).filter(
        ([, value]) => value !== undefined,
      );
      const record: LoopRecord = Object.fromEntries(entries);
      await this.#entry?.save(record);
      this.#record = record;
    });
    this.#writes = written.catch(noop);
    return written;
  }

  async close(): Promise<void> {
    await this.#writes;
    const entry = this.#entry;
    this.#entry = undefined;
    await entry?.close();
  }
}

export function copyCheckpoint(value: unknown): unknown {
  try {
    if (value === undefined) return undefined;
    const text = JSON.stringify(value) as string | undefined;
    if (text === undefined) throw new Error(`JSON has no ${typeof value}s`);
    return JSON.parse(text);
  } catch (error) {
    throw invalidArgument(
      `A checkpoint must be a JSON value, but ${show(value)} is not: ${messageOf(error)}`,
    );
  }
}
