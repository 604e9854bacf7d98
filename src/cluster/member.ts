import { randomUUID } from 'node:crypto';
import type { LoopRecord } from '../../loops/index.js';
import { type ClusterMember, type ClusterTurn, REQUEST, Token } from '../../loops/internal.js';
import { Faults } from './faults.js';
import { Link } from './link.js';
import type { Settings } from './options.js';
import { Turn, unless } from './turn.js';

/** @internal One running loop in a BullMQ cluster. */
export class Member implements ClusterMember {
  readonly #name: string;
  readonly #settings: Settings;
  readonly #faults: Faults;
  readonly #closed = new Token();
  #link: Link | undefined;

  constructor(name: string, settings: Settings, onError: (error: unknown) => void) {
    this.#name = name;
    this.#settings = settings;
    this.#faults = new Faults(name, (error) => this.#closed.isRequested() || onError(error));
  }

  read(): Promise<LoopRecord> {
    return this.#call((link) => link.read(false));
  }

  claim(): Promise<ClusterTurn | undefined> {
    return this.#call(async (link) => {
      const token = randomUUID();
      const askedAt = performance.now();
      const job = await link.fetch(token);
      if (!job) return undefined;
      const { lockMs } = this.#settings;
      const turn = new Turn({
        link,
        job,
        token,
        askedAt,
        lockMs,
        faults: this.#faults,
        closed: this.#closed,
      });
      try {
        turn.record = await link.read(true);
      } catch (error) {
        await turn.release();
        throw error;
      }
      return turn;
    });
  }

  async close(): Promise<void> {
    this.#closed[REQUEST]('the loop has left its cluster');
    await this.#link?.close();
  }

  async #call<T>(use: (link: Link) => Promise<T>): Promise<T> {
    const faults = this.#faults;
    try {
      if (this.#link?.isBroken) {
        await this.#link.close();
        this.#link = undefined;
      }
      this.#closed.throwIfRequested();
      this.#link ??= new Link(
        this.#name,
        this.#settings,
        (error) => faults.report(error),
        () => faults.clear(),
      );
      return await unless(this.#closed, use(this.#link));
    } catch (error) {
      faults.report(error);
      throw error;
    }
  }
}
