// Stands in for a database client: it takes time to connect and to answer, and refuses queries once it is closed.
import { type Cancellation, delay } from 'loopwire';

export class Database {
  readonly #rows = new Map<string, number>();
  #isOpen = true;

  static async connect(signal: Cancellation): Promise<Database> {
    await delay('50ms', { signal });
    return new Database();
  }

  /** Adds one to a counter, and gives its new value. */
  async increment(key: string): Promise<number> {
    await this.#roundTrip();
    const count = (this.#rows.get(key) ?? 0) + 1;
    this.#rows.set(key, count);
    return count;
  }

  async read(key: string): Promise<number> {
    await this.#roundTrip();
    return this.#rows.get(key) ?? 0;
  }

  async delete(key: string): Promise<void> {
    await this.#roundTrip();
    this.#rows.delete(key);
  }

  close(): void {
    this.#isOpen = false;
    console.log(`The database is closed, after ${this.#rows.get('hashes') ?? 0} hashes.`);
  }

  async #roundTrip(): Promise<void> {
    await delay('5ms');
    if (!this.#isOpen) throw new Error('The database is closed.');
  }
}
