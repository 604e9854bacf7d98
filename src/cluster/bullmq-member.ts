import { randomUUID } from 'node:crypto';
import { delay, type LoopRecord } from '../../loops/index.js';
import {
  type ClusterMember,
  type ClusterOutage,
  type ClusterRole,
  type ClusterTurn,
  noop,
} from '../../loops/internal.js';
import { BullmqTurn } from './bullmq-turn.js';
import type { ClusterSettings } from './options.js';
import { SCHEDULE_FIELDS } from './record-fields.js';
import { TurnQueue } from './turn-queue.js';

const LONGEST_POLL_MS = 250;
/** How soon a stall check that failed is repeated, so that an idle loop notices when an outage is over. */
const RECHECK_MS = 1000;

/** @internal One running loop in a BullMQ cluster. */
export class BullmqMember implements ClusterMember {
  readonly pollMs: number;
  readonly lockMs: number;
  readonly #queue: TurnQueue;

  constructor(name: string, role: ClusterRole, settings: ClusterSettings, onError: (error: unknown) => void) {
    const { lockMs, stalledMs } = settings.timing;
    this.pollMs = Math.min(stalledMs / 4, LONGEST_POLL_MS);
    this.#queue = new TurnQueue(toQueueName(name, role), name, settings, onError);
    this.lockMs = lockMs;
    this.#checkStalls(stalledMs).catch(noop);
  }

  get outage(): ClusterOutage | undefined {
    return this.#queue.closed.isRequested() ? undefined : this.#queue.faults.outage;
  }

  read(): Promise<LoopRecord> {
    return this.#queue.read(SCHEDULE_FIELDS);
  }

  async claim(): Promise<ClusterTurn | undefined> {
    const token = randomUUID();
    const askedAt = performance.now();
    if (!(await this.#queue.take(token))) return undefined;
    const turn = new BullmqTurn(this.#queue, { token, askedAt, lockMs: this.lockMs });
    try {
      turn.record = await this.#queue.readAll();
    } catch (error) {
      await turn.release();
      throw error;
    }
    return turn;
  }

  close(): Promise<void> {
    this.#queue.close();
    return Promise.resolve();
  }

  /** Goes on until the queue is closed, which makes the delay reject. */
  async #checkStalls(intervalMs: number): Promise<never> {
    for (;;) {
      const waitMs = await this.#queue.freeStalled().then(
        () => intervalMs,
        () => Math.min(intervalMs, RECHECK_MS),
      );
      await delay(waitMs, { signal: this.#queue.closed });
    }
  }
}

/** BullMQ refuses a colon. The braces keep a loop's keys together in a Redis Cluster. */
function toQueueName(name: string, role: ClusterRole): string {
  const escaped = name.replace(/[^\w.-]/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
  return role === 'singleton' ? `{${escaped}}.singleton` : `{${escaped}}`;
}
