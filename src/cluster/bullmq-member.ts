import type { Cancellation, LoopwireError } from '../../loops/index.js';
import {
  type ClusterListener,
  type ClusterMember,
  type ClusterOutage,
  type ClusterProcess,
  type ClusterRecord,
  type ClusterTurn,
  type ClusterView,
  noop,
  type StoredSuspension,
} from '../../loops/internal.js';
import { BullmqTurn } from './bullmq-turn.js';
import { toFields, toRecord } from './record/record-fields.js';
import type { Connection, JobState } from './server/connection.js';
import type { Watched } from './server/heartbeat.js';
import { ServerFault } from './server/server-fault.js';
import type { Server } from './server/server.js';
import { TurnQueue } from './turn-queue.js';

const LONGEST_POLL_MS = 250;
/** However often `view` is called, a loop's record is read for it once in this time, and less often among many loops. */
const VIEW_MS = 500;
const VIEW_MS_PER_LOOP = 5;
/** A timer may fire a little early. */
const TIMER_SLACK_MS = 5;
/** Fewer refusals than this may be races that were lost. */
const MANY_REFUSALS = 5;
/** A token is the member's id, a count of its claims, and `@HOST:PID`. */
const PROCESS_IN_TOKEN = /@(.*):(\d+)$/;

/** @internal One running loop in a BullMQ cluster. */
export class BullmqMember implements ClusterMember, Watched {
  view: ClusterView | undefined;
  readonly #server: Server;
  readonly #queue: TurnQueue;
  /** What the last `read` saw, unless it failed. */
  #job: JobState | undefined;
  /** The record's `last` at that read. */
  #last: number | undefined;
  /** The claims in a row that were refused, with no sign that another member had the job. */
  #refusals: { readonly since: number; count: number } | undefined;
  /** When this member first checked the job that is stalled now, by `performance.now()`. */
  #firstCheckAt: number | undefined;
  #claims = 0;
  #viewedAt = -Infinity;
  #viewing = Promise.resolve();

  constructor(server: Server, queue: string, loopName: string, listener: ClusterListener) {
    this.#server = server;
    this.#queue = new TurnQueue(server, queue, loopName, {
      onError: listener.onError,
      onSuspension: (suspension) => server.heartbeat.setSuspended(this, listener.onSuspension(suspension)),
    });
    server.heartbeat.add(this);
  }

  get process(): ClusterProcess {
    return this.#server.process;
  }

  get pollMs(): number {
    return Math.min(this.#server.timing.stalledMs / 4, LONGEST_POLL_MS);
  }

  get lockMs(): number {
    return this.#server.timing.lockMs;
  }

  get outage(): ClusterOutage | undefined {
    return this.#queue.closed.isRequested() ? undefined : this.#queue.faults.outage;
  }

  get isTaken(): boolean {
    // A lock of our own is one whose release was lost, as happens in a failover.
    return this.#job?.state === 'locked' && !this.#job.token.startsWith(this.#queue.id);
  }

  wasBusy(ms: number): boolean {
    return !this.#server.outage.current && this.#server.connection.queue.hadBacklog(ms);
  }

  async read(first?: ClusterRecord): Promise<ClusterRecord> {
    this.#job = undefined;
    this.#queue.requireNoBacklog();
    const { job, record } = await this.#look(first);
    this.#job = job;
    if (job.state !== 'stalled') this.#firstCheckAt = undefined;
    if (job.state === 'locked' || record.last !== this.#last) this.#refusals = undefined;
    this.#last = record.last;
    return record;
  }

  async claim(): Promise<ClusterTurn | undefined> {
    const queue = this.#queue;
    const job = this.#job;
    if (!job || this.isTaken) return undefined;
    const { host, pid } = this.process;
    const lock = { queue: queue.name, token: `${queue.id}${++this.#claims}@${host}:${pid}` };
    let turn: BullmqTurn | undefined;
    try {
      turn = await queue.call('change', async (connection) => {
        await this.#makeDeliverable(connection, job);
        const askedAt = performance.now();
        return (await connection.take(lock)) ? new BullmqTurn(queue, lock.token, askedAt) : undefined;
      });
    } catch (error) {
      // The server may have locked the job and only the answer was lost. Nobody should wait for that lock to lapse.
      if (error instanceof ServerFault && error.kind === 'unreachable')
        queue.callUntilAnswered((connection) => connection.release(lock)).catch(noop);
      throw error;
    }
    if (!turn) {
      if (job.state === 'stalled') this.#firstCheckAt ??= performance.now();
      return this.#noteRefusal();
    }
    this.#refusals = this.#firstCheckAt = undefined;
    try {
      await turn.read();
    } catch (error) {
      await turn.release();
      throw error;
    }
    return turn;
  }

  pause(ms: number, mostMs: number, signal: Cancellation): Promise<void> {
    const untilChance = this.#untilChance();
    const longestMs = untilChance ?? this.#server.timing.stalledMs / 4;
    return this.#server.pause(Math.min(ms, untilChance ?? ms), Math.min(mostMs, longestMs), signal);
  }

  refresh(): Promise<void> {
    return this.#look().then(({ job, record }) => {
      const [, host, pid] = (job.state === 'locked' && PROCESS_IN_TOKEN.exec(job.token)) || [];
      const holder = host === undefined ? {} : { host, pid: Number(pid) };
      this.view = { lastRun: record.lastRun, holder: job.state === 'locked' ? holder : undefined };
    }, noop);
  }

  updateView(): Promise<void> {
    const freshMs = Math.max(VIEW_MS, this.#server.heartbeat.size * VIEW_MS_PER_LOOP);
    if (performance.now() - this.#viewedAt >= freshMs) {
      this.#viewedAt = Infinity;
      this.#viewing = this.refresh().then(() => {
        this.#viewedAt = performance.now();
      });
    }
    return this.#viewing;
  }

  noteSuspension(suspension: StoredSuspension | undefined): void {
    this.#queue.noteSuspension(suspension, performance.now());
  }

  report(error: LoopwireError): void {
    this.#queue.faults.report(error);
  }

  close(): void {
    this.#server.heartbeat.delete(this);
    this.#queue.close();
  }

  /** A dead holder is found in time if the loop asks when the lock lapses, and again when BullMQ can free the job. */
  #untilChance(): number | undefined {
    if (this.#job?.state === 'locked' && this.#job.msLeft >= 0) return this.#job.msLeft + TIMER_SLACK_MS;
    const untilFreeable =
      (this.#firstCheckAt ?? -Infinity) + this.#server.timing.stalledMs - performance.now();
    return untilFreeable > 0 ? untilFreeable + TIMER_SLACK_MS : undefined;
  }

  #look(first?: ClusterRecord): Promise<{ job: JobState; record: ClusterRecord }> {
    const queue = this.#queue;
    return queue.call('read', async (connection, askedAt) => {
      const { job, fields } = await (first
        ? connection.lookOrCreate(queue.name, toFields(first))
        : connection.look(queue.name));
      const record = toRecord(fields, queue.place);
      queue.noteSuspension(record.suspension, askedAt);
      return { job, record };
    });
  }

  async #makeDeliverable(connection: Connection, job: JobState): Promise<void> {
    const queue = this.#queue.name;
    if (job.state === 'missing') await connection.add(queue);
    else if (job.state === 'stalled') await connection.freeStalled(queue);
    else if (job.state === 'locked') await connection.release({ queue, token: job.token });
  }

  /** A refusal is a lost race or a stall check that is not due yet. If they go on, the loop must not wait in silence. */
  #noteRefusal(): undefined {
    const { lockMs, stalledMs } = this.#server.timing;
    const now = performance.now();
    const refusals = (this.#refusals ??= { since: now, count: 0 });
    if (++refusals.count < MANY_REFUSALS || now - refusals.since < lockMs + 2 * stalledMs) return;
    const why =
      'BullMQ does not deliver its job, though nobody has the lock. Its queue may be paused, or served by a Worker';
    this.#queue.faults.failed(new ServerFault('refused', why));
  }
}
