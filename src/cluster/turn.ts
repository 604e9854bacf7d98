import type { Job } from 'bullmq';
import type { LoopRecord, LoopwireError } from '../../loops/index.js';
import { type ClusterTurn, noop, REQUEST, Token } from '../../loops/internal.js';
import type { Faults } from './faults.js';
import type { Link } from './link.js';

/** The part of a lock's life after which it is renewed. */
const RENEWED_AT = 1 / 5;
/** The part after which it counts as lost, which leaves the run time to unwind before another can begin. */
const DOUBTED_AT = 4 / 5;

interface Delivery {
  readonly link: Link;
  readonly job: Job;
  readonly token: string;
  /** When the job was asked for. Its lock began no earlier. */
  readonly askedAt: number;
  readonly lockMs: number;
  readonly faults: Faults;
  readonly closed: Token;
}

/** @internal One delivery of a loop's job. It keeps BullMQ's lock alive, and knows when it may not have. */
export class Turn implements ClusterTurn {
  record: LoopRecord = {};
  readonly lost = new Token();
  readonly #delivery: Delivery;
  readonly #unsubscribe: () => void;
  #renewal: NodeJS.Timeout | undefined;
  #doubt: NodeJS.Timeout | undefined;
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
    const { link, token, faults } = this.#delivery;
    this.lost.throwIfRequested();
    const written = link.write(record, token).then(
      (isWritten) => isWritten || this.#lose(faults.lockLost('Redis no longer has it')),
      (error: unknown) => this.#lose(faults.unavailable(error)),
    );
    await unless(this.lost, written);
  }

  async release(): Promise<void> {
    const { job, token, faults, closed } = this.#delivery;
    if (closed.isRequested()) return;
    this.#isOver = true;
    clearTimeout(this.#renewal);
    // Tried even if the turn is lost: the lock may have held, and then nobody need wait for it to lapse.
    const released = job.moveToWait(token).catch((error: unknown) => this.#lose(faults.unavailable(error)));
    await unless(this.lost, released).catch(noop);
    this.#end();
    this.#unsubscribe();
  }

  #lockedAt(time: number): void {
    const { lockMs, faults } = this.#delivery;
    const age = performance.now() - time;
    clearTimeout(this.#doubt);
    this.#renewal = setTimeout(() => void this.#renew(), Math.max(lockMs * RENEWED_AT - age, 0));
    this.#doubt = setTimeout(
      () => this.#lose(faults.lockLost('it could not be renewed in time')),
      Math.max(lockMs * DOUBTED_AT - age, 0),
    );
  }

  /** Goes on after a doubt, so that a run that is slow to unwind keeps the others out if it can. */
  async #renew(): Promise<void> {
    const { job, token, lockMs, faults } = this.#delivery;
    const askedAt = performance.now();
    const count = await job.extendLock(token, lockMs).catch((error: unknown) => faults.report(error));
    if (this.#isOver) return;
    if (count === undefined) this.#renewal = setTimeout(() => void this.#renew(), lockMs * RENEWED_AT);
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
    clearTimeout(this.#doubt);
  }
}

/** @internal The answer, unless `token` is requested first: a command to a Redis that is down can wait for ever. */
export function unless<T>(token: Token, answer: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    void answer.then(resolve, reject).finally(token.subscribe(reject));
  });
}
