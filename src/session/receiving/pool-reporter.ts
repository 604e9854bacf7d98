import { nextTurn } from '../../../loops/internal.js';
import { Frame, JSON_TYPE } from '../../wire/frame.js';
import { ENDED, LOAD } from '../../wire/protocol.js';
import { noteAbout, type WorkerLoad } from '../notes.js';
import type { Outbox } from '../sending/outbox.js';
import type { HandlerObserver } from './running-handlers.js';

/** A worker that computes is to be handed about this much work at a time. */
const TARGET_MS = 10;
/** The longest that a worker puts off asking for more, for handlers that compute after they have awaited. */
const MAX_DELAY_MS = 100;

/** What the reporter needs of its session. */
export interface ReporterOwner {
  readonly outbox: Pick<Outbox, 'addNote' | 'beforeFlush'>;
  readonly maxRunning: number;
}

/** How long the event loop has been at work. */
function busyMs(): number {
  return performance.now() - (performance.nodeTiming?.idleTime ?? 0);
}

/**
 * In a pool's worker: tells the pool how many calls it can get through in about 10 ms, which of them have begun
 * and now await something, when a cancelled one has ended, and when its memory has passed the limit.
 */
export class PoolReporter implements HandlerObserver {
  readonly #owner: ReporterOwner;
  readonly #isPaced: boolean;
  #maxMemory: number;
  #memoryCheckedAt = -Infinity;
  /** The pace that the pool knows. */
  #pace = 1;
  #sampledAt = busyMs();
  #begunSinceSample = 0;
  /** The handlers that await something, and that the pool does not know to have begun. */
  readonly #unreported = new Set<Frame>();
  #isReportDue = false;
  /** What a handler that awaited has cost in all, and its name. Its start alone may look cheap. */
  #wholeCostMs = 0;
  #wholeCostName: string | undefined;
  /** The work up to this reading of `busyMs` has been put down to handlers that have ended. */
  #lastEndAt = this.#sampledAt;
  #hasEndedWithoutAwait = false;

  /** `wishes` is the Loopwire-Pool header of the pool's first ping. */
  constructor(owner: ReporterOwner, wishes: string) {
    this.#owner = owner;
    this.#isPaced = /\bpace\b/.test(wishes);
    this.#maxMemory = Number(/\bmemory=(\d+)/.exec(wishes)?.[1] ?? Infinity);
    if (this.#isPaced) owner.outbox.beforeFlush = () => this.#sample();
  }

  onBegin(): void {
    this.#begunSinceSample++;
  }

  onAwait(request: Frame): void {
    if (!this.#isPaced) return;
    this.#unreported.add(request);
    if (this.#isReportDue) return;
    this.#isReportDue = true;
    const delayMs = request.name === this.#wholeCostName ? this.#wholeCostMs : 0;
    // Two turns, so that a handler which yields once and then computes does so before the report.
    if (delayMs < 1) nextTurn(() => nextTurn(() => this.#reportBegun()));
    else this.#reportAfter(Math.max(delayMs, TARGET_MS));
  }

  onEnd(request: Frame, hasAwaited: boolean): void {
    if (this.#maxMemory < Infinity) this.#checkMemory();
    if (!hasAwaited) this.#hasEndedWithoutAwait = true;
    if (!hasAwaited || !this.#isPaced) return;
    const now = busyMs();
    // One that ended before it was reported shows its cost in the samples.
    const costMs = this.#unreported.delete(request) ? 0 : Math.min(now - this.#lastEndAt, MAX_DELAY_MS);
    this.#wholeCostMs = request.name === this.#wholeCostName ? (this.#wholeCostMs * 3 + costMs) / 4 : costMs;
    this.#wholeCostName = request.name;
    this.#lastEndAt = now;
  }

  onCancelledEnd(id: string): void {
    this.#owner.outbox.addNote(noteAbout(ENDED, id));
  }

  #reportAfter(delayMs: number): void {
    const before = busyMs();
    setTimeout(() => {
      // A worker that idled through the wait was holding calls back for nothing.
      if (busyMs() - before < delayMs / 4) this.#wholeCostMs /= 2;
      this.#reportBegun();
    }, delayMs).unref();
  }

  #reportBegun(): void {
    this.#isReportDue = false;
    if (this.#unreported.size === 0) return;
    const begun = Array.from(this.#unreported, ({ id }) => id!);
    this.#unreported.clear();
    // The estimate fades, in case the calls have become cheap and none has ended to show it.
    this.#wholeCostMs *= 0.9;
    this.#send({ begun });
  }

  #sample(): void {
    if (this.#begunSinceSample === 0) return;
    const now = busyMs();
    const costMs = Math.max((now - this.#sampledAt) / this.#begunSinceSample, this.#wholeCostMs);
    if (this.#hasEndedWithoutAwait) this.#lastEndAt = now;
    this.#hasEndedWithoutAwait = false;
    this.#sampledAt = now;
    this.#begunSinceSample = 0;
    const pace = Math.max(1, Math.min(Math.floor(TARGET_MS / costMs), this.#owner.maxRunning));
    // Small changes are noise, and not worth a message.
    if (pace * 2 <= this.#pace || pace >= this.#pace * 2) this.#send({ pace: (this.#pace = pace) });
  }

  /** It comes before the reply, so that the pool hands over no further call. */
  #checkMemory(): void {
    const now = performance.now();
    if (now - this.#memoryCheckedAt < 1) return;
    this.#memoryCheckedAt = now;
    const memory = process.memoryUsage.rss();
    if (memory <= this.#maxMemory) return;
    this.#maxMemory = Infinity;
    this.#send({ memory });
  }

  #send(load: WorkerLoad): void {
    this.#owner.outbox.addNote(new Frame(LOAD, undefined, JSON_TYPE, JSON.stringify(load)));
  }
}
