import { randomUUID } from 'node:crypto';
import type { LoopRecord } from '../../loops/index.js';
import { type ClusterMember, type ClusterTurn, REQUEST, Token } from '../../loops/internal.js';
import { FaultReporter } from './fault-reporter.js';
import { TurnQueue } from './turn-queue.js';
import type { ClusterSettings } from './options.js';
import { BullmqTurn, unlessCancelled } from './bullmq-turn.js';

/** @internal One running loop in a BullMQ cluster. */
export class BullmqMember implements ClusterMember {
  readonly #name: string;
  readonly #settings: ClusterSettings;
  readonly #faults: FaultReporter;
  readonly #closed = new Token();
  #queue: TurnQueue | undefined;

  constructor(name: string, settings: ClusterSettings, onError: (error: unknown) => void) {
    this.#name = name;
    this.#settings = settings;
    this.#faults = new FaultReporter(name, (error) => this.#closed.isRequested() || onError(error));
  }

  read(): Promise<LoopRecord> {
    return this.#call((queue) => queue.read(false));
  }

  claim(): Promise<ClusterTurn | undefined> {
    return this.#call(async (queue) => {
      const token = randomUUID();
      const askedAt = performance.now();
      const job = await queue.fetch(token);
      if (!job) return undefined;
      const { lockMs } = this.#settings;
      const turn = new BullmqTurn({
        queue,
        job,
        token,
        askedAt,
        lockMs,
        faults: this.#faults,
        closed: this.#closed,
      });
      try {
        turn.record = await queue.read(true);
      } catch (error) {
        await turn.release();
        throw error;
      }
      return turn;
    });
  }

  async close(): Promise<void> {
    this.#closed[REQUEST]('the loop has left its cluster');
    await this.#queue?.close();
  }

  async #call<T>(use: (queue: TurnQueue) => Promise<T>): Promise<T> {
    const faults = this.#faults;
    try {
      if (this.#queue?.isBroken) {
        await this.#queue.close();
        this.#queue = undefined;
      }
      this.#closed.throwIfRequested();
      this.#queue ??= new TurnQueue(
        this.#name,
        this.#settings,
        (error) => faults.report(error),
        () => faults.clear(),
      );
      return await unlessCancelled(this.#closed, use(this.#queue));
    } catch (error) {
      faults.report(error);
      throw error;
    }
  }
}
