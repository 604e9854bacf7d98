import {
  type CancelRequest,
  type ClusterRecord,
  type ClusterTurn,
  noop,
  POLL,
  REQUEST,
  Token,
} from '../../loops/internal.js';
import { toFields, toRecord } from './record/record-fields.js';
import { StepFields } from './record/step-fields.js';
import type { Lock } from './server/connection.js';
import type { HeldLock } from './server/renewals.js';
import { type TurnQueue, unlessCancelled } from './turn-queue.js';

/** A lock counts as lost after this fraction of its duration. The rest is time for the run to unwind. */
const LOST_AFTER = 4 / 5;

/** Looks at the clock whenever it is asked, since after a long block the timer has yet to fire. */
class LockToken extends Token {
  /** By `performance.now()`. */
  #deadline = Infinity;
  #timer: NodeJS.Timeout | undefined;
  readonly #onLate: () => void;

  constructor(onLate: () => void) {
    super();
    this.#onLate = onLate;
  }

  setDeadline(time: number): void {
    clearTimeout(this.#timer);
    this.#deadline = time;
    if (time < Infinity)
      this.#timer = setTimeout(() => this.#expire(), Math.max(time - performance.now(), 0));
  }

  override [POLL](): CancelRequest | undefined {
    if (performance.now() >= this.#deadline) this.#expire();
    return super[POLL]();
  }

  #expire(): void {
    this.setDeadline(Infinity);
    this.#onLate();
  }
}

/** @internal One delivery of a loop's job. It has BullMQ's lock renewed, and requests `lost` if that fails or is late. */
export class BullmqTurn implements ClusterTurn, HeldLock, Lock {
  record: ClusterRecord = {};
  readonly lost: Token;
  readonly queue: string;
  readonly token: string;
  readonly #lock = new LockToken(() => this.#lose('late'));
  readonly #queue: TurnQueue;
  readonly #unsubscribe: () => void;
  #steps!: StepFields;
  #writes = 0;
  #isReleasing = false;
  #isOver = false;

  /** `askedAt` is when the job was asked for. Its lock began no earlier. */
  constructor(queue: TurnQueue, token: string, askedAt: number) {
    this.lost = this.#lock;
    this.queue = queue.name;
    this.token = token;
    this.#queue = queue;
    this.#lockedAt(askedAt);
    queue.server.renewals.add(this, askedAt);
    this.#unsubscribe = queue.closed.subscribe((error) => {
      this.#stopRenewing();
      this.#lock.setDeadline(Infinity);
      this.lost[REQUEST](error);
    });
  }

  /** Reads the whole record. It comes before any save. */
  read(): Promise<void> {
    const queue = this.#queue;
    return queue.call('change', async (connection, askedAt) => {
      const fields = await connection.readAll(queue.name);
      const record = toRecord(fields, queue.place);
      this.#steps = new StepFields(fields, record.unfinished, queue.place);
      this.record = { ...record, steps: this.#steps.steps };
      queue.noteSuspension(record.suspension, askedAt);
    });
  }

  async save(record: ClusterRecord): Promise<void> {
    // The end of a run is sent even if the turn is lost. Unless another has taken over, the slot then need not repeat.
    if (record.unfinished !== undefined) this.lost.throwIfRequested();
    const queue = this.#queue;
    const write = {
      sequence: ++this.#writes,
      fields: toFields(record),
      steps: this.#steps.changeTo(record.steps),
    };
    const written = queue.callUntilAnswered(async (connection, askedAt) => {
      const answer = await connection.write(this, write);
      if (answer) queue.noteSuspensionText(answer.suspension, askedAt);
      else this.#lose('gone');
    });
    await unlessCancelled(
      this.lost,
      written.catch((fault: unknown) => this.lost[REQUEST](queue.faults.toError(fault))),
    );
    // The answer may have waited while this process was blocked, and then no work may begin.
    this.lost.throwIfRequested();
  }

  async release(): Promise<void> {
    if (this.#queue.closed.isRequested()) return;
    // The lock is renewed until the release is answered, since that may wait long behind other calls.
    this.#isReleasing = true;
    const released = this.#queue.callUntilAnswered((connection) => connection.release(this));
    // Tried even if the turn is lost: the lock may have held, and then nobody need wait for it to lapse.
    await unlessCancelled(this.lost, released).catch(noop);
    this.#stopRenewing();
    this.#lock.setDeadline(Infinity);
    this.#unsubscribe();
  }

  /** Renewals go on after the turn counts as lost, so that a run that is slow to unwind keeps the others out. */
  async renew(): Promise<boolean> {
    const askedAt = performance.now();
    // This goes straight to the connection, ahead of the calls that are waiting.
    const renewal = this.#queue.server.connection.current.renew(this);
    const answer = await this.#queue.watch(renewal).catch(() => 'unanswered' as const);
    if (this.#isOver) return true;
    if (answer === 'unanswered') return false;
    if (answer) {
      this.#lockedAt(askedAt);
      this.#queue.noteSuspensionText(answer.suspension, askedAt);
    } else {
      this.#stopRenewing();
      if (!this.#isReleasing) this.#lose('gone');
    }
    return true;
  }

  #lockedAt(time: number): void {
    if (!this.lost.isRequested())
      this.#lock.setDeadline(time + this.#queue.server.timing.lockMs * LOST_AFTER);
  }

  #lose(reason: 'gone' | 'late'): void {
    if (this.lost.isRequested() || this.#queue.closed.isRequested()) return;
    const error = this.#queue.faults.lockLost(reason);
    this.lost[REQUEST](error);
    this.#queue.faults.report(error);
  }

  #stopRenewing(): void {
    this.#isOver = true;
    this.#queue.server.renewals.delete(this);
  }
}
