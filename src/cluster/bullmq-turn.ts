import type { Job } from 'bullmq';
import type { LoopRecord, LoopwireError } from '../../loops/index.js';
import { type ClusterTurn, noop, REQUEST, Token } from '../../loops/internal.js';
import type { FaultReporter } from './fault-reporter.js';
import type { TurnQueue } from './turn-queue.js';

/** A lock is renewed when this fraction of its duration has passed. */
const RENEW_AFTER = 1 / 5;
/** A lock counts as lost after this fraction. The rest is time for the run to unwind before another can begin. */
const LOST_AFTER = 4 / 5;

interface Delivery {
  readonly queue: TurnQueue;
  readonly job: Job;
  readonly token: string;
  /** When the job was asked for. Its lock began no earlier. */
  readonly askedAt: number;
  readonly lockMs: number;
  readonly faults: FaultReporter;
  readonly closed: Token;
}

/** @internal One delivery of a loop's job. It renews BullMQ's lock, and requests `lost` if a renewal fails or is late. */
export class BullmqTurn implements ClusterTurn {
  record: LoopRecord = {};
  readonly lost = new Token();
  readonly #delivery: Delivery;
  readonly #unsubscribe: () => void;
  #renewal: NodeJS.Timeout | undefined;
  #expiry: NodeJS.Timeout | undefined;
  #isOver = false;

  constructor(delivery: Delivery) {
    this.#delivery = delivery;
    this.#lockedAt(delivery.askedAt);
    this.#unsubscribe = delivery.closed.subscribe((error) => {
      this.#end();
      this.lost[REQUEST](error);
    });
  }

  async save(record: LoopRecord): Promise<void> {
    const { queue, token, faults } = this.#delivery;
    this.lost.throwIfRequested();
    const written = queue.write(record, token).then(
      (isWritten) => isWritten || this.#lose(faults.lockLost('Redis no longer has it')),
      (error: unknown) => this.#lose(faults.unavailable(error)),
    );
    await unlessCancelled(this.lost, written);
  }

  async release(): Promise<void> {
    const { job, token, faults, closed } = this.#delivery;
    if (closed.isRequested()) return;
    this.#isOver = true;
    clearTimeout(this.#renewal);
    // Tried even if the turn is lost: the lock may have held, and then nobody need wait for it to lapse.
    const released = job.moveToWait(token).catch((error: unknown) => this.#lose(faults.unavailable(error)));
    await unlessCancelled(this.lost, released).catch(noop);
    this.#end();
    this.#unsubscribe();
  }

  #lockedAt(time: number): void {
    const { lockMs, faults } = this.#delivery;
    const age = performance.now() - time;
    clearTimeout(this.#expiry);
    this.#renewal = setTimeout(() => void this.#renew(), Math.max(lockMs * RENEW_AFTER - age, 0));
    this.#expiry = setTimeout(
      () => this.#lose(faults.lockLost('it could not be renewed in time')),
      Math.max(lockMs * LOST_AFTER - age, 0),
    );
  }

  /** Renewals go on after the turn counts as lost, so that a run that is slow to unwind keeps the others out if it can. */
  async #renew(): Promise<void> {
    const { job, token, lockMs, faults } = this.#delivery;
    const askedAt = performance.now();
    const count = await job.extendLock(token, lockMs).catch((error: unknown) => faults.report(error));
    if (this.#isOver) return;
    if (count === undefined) this.#renewal = setTimeout(() => void this.#renew(), lockMs * RENEW_AFTER);
    else if (count === 0) this.#lose(faults.lockLost('Redis no longer has it'));
    else this.#lockedAt(askedAt);
  }

  #lose(error: LoopwireError): void {
    if (this.lost.isRequested()) return;
    this.lost[REQUEST](error);
    this.#delivery.faults.report(error);
  }

  #end(): void {
    this.#isOver = true;
    clearTimeout(this.#renewal);
    clearTimeout(this.#expiry);
  }
}

/** @internal Settles as `answer` does, or rejects once `token` is requested. A command can wait for ever while Redis is down. */
export function unlessCancelled<T>(token: Token, answer: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    void answer.then(resolve, reject).finally(token.subscribe(reject));
  });
}
