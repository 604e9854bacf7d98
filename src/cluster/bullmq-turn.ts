import type { LoopRecord } from '../../loops/index.js';
import { type ClusterTurn, noop, REQUEST, Token } from '../../loops/internal.js';
import { RETRY_MS, type TurnQueue, unlessCancelled } from './turn-queue.js';

/** A lock is renewed when this fraction of its duration has passed. */
const RENEW_AFTER = 1 / 5;
/** A lock counts as lost after this fraction. The rest is time for the run to unwind before another can begin. */
const LOST_AFTER = 4 / 5;

interface Lock {
  readonly token: string;
  /** When the job was asked for. Its lock began no earlier. */
  readonly askedAt: number;
  readonly lockMs: number;
}

/** @internal One delivery of a loop's job. It renews BullMQ's lock, and requests `lost` if that fails or is late. */
export class BullmqTurn implements ClusterTurn {
  record: LoopRecord = {};
  readonly lost = new Token();
  readonly #queue: TurnQueue;
  readonly #lock: Lock;
  readonly #unsubscribe: () => void;
  #renewal: NodeJS.Timeout | undefined;
  #expiry: NodeJS.Timeout | undefined;
  #writes = 0;
  #isOver = false;

  constructor(queue: TurnQueue, lock: Lock) {
    this.#queue = queue;
    this.#lock = lock;
    this.#lockedAt(lock.askedAt);
    this.#unsubscribe = queue.closed.subscribe((error) => {
      this.#end();
      this.lost[REQUEST](error);
    });
  }

  async save(record: LoopRecord): Promise<void> {
    this.lost.throwIfRequested();
    const written = this.#queue.write(this.#lock.token, ++this.#writes, record).then(
      (isWritten) => isWritten || this.#lose('gone'),
      (fault: unknown) => this.lost[REQUEST](this.#queue.faults.toError(fault)),
    );
    await unlessCancelled(this.lost, written);
  }

  async release(): Promise<void> {
    if (this.#queue.closed.isRequested()) return;
    this.#isOver = true;
    clearTimeout(this.#renewal);
    // Tried even if the turn is lost: the lock may have held, and then nobody need wait for it to lapse.
    await unlessCancelled(this.lost, this.#queue.release(this.#lock.token)).catch(noop);
    this.#end();
    this.#unsubscribe();
  }

  #lockedAt(time: number): void {
    const { lockMs } = this.#lock;
    const age = performance.now() - time;
    clearTimeout(this.#expiry);
    this.#renewIn(lockMs * RENEW_AFTER - age);
    // An answer can be so late that another member has the job already, and then no work may begin.
    if (age >= lockMs * LOST_AFTER) this.#lose('late');
    else this.#expiry = setTimeout(() => this.#lose('late'), lockMs * LOST_AFTER - age);
  }

  #renewIn(ms: number): void {
    this.#renewal = setTimeout(() => void this.#renew(), Math.max(ms, 0));
  }

  /** Renewals go on after the turn counts as lost, so that a run that is slow to unwind keeps the others out. */
  async #renew(): Promise<void> {
    const { token, lockMs } = this.#lock;
    const askedAt = performance.now();
    const isRenewed = await this.#queue.renew(token).catch(() => undefined);
    if (this.#isOver) return;
    if (isRenewed === undefined) this.#renewIn(Math.min(lockMs * RENEW_AFTER, RETRY_MS));
    else if (isRenewed) this.#lockedAt(askedAt);
    else this.#lose('gone');
  }

  #lose(reason: 'gone' | 'late'): void {
    if (this.lost.isRequested() || this.#queue.closed.isRequested()) return;
    this.#queue.faults.lockLost(this.lost, reason);
  }

  #end(): void {
    this.#isOver = true;
    clearTimeout(this.#renewal);
    clearTimeout(this.#expiry);
  }
}
