import type { Job, Queue, Worker } from 'bullmq';
import { delay, type LoopRecord } from '../../loops/index.js';
import { REQUEST, Token } from '../../loops/internal.js';
import type { ClusterSettings } from './options.js';
import { RedisRecord } from './redis-record.js';

const JOB_ID = 'turn';

/**
 * @internal One loop's BullMQ queue, on one connection. The queue has a single job, which never completes:
 * whoever BullMQ delivers it to has the turn, and puts it back afterwards. So runs cannot overlap, and no job
 * id has to be remembered.
 */
export class TurnQueue {
  readonly #worker: Worker;
  readonly #queue: Queue;
  readonly #record: RedisRecord;
  readonly #closed = new Token();
  /** Set once the connection has failed for good. */
  isBroken = false;

  constructor(
    name: string,
    settings: ClusterSettings,
    onError: (error: unknown) => void,
    onReady: () => void,
  ) {
    const { bullmq, connection, prefix, lockMs, stalledMs } = settings;
    const options = {
      connection,
      prefix,
      lockDuration: lockMs,
      stalledInterval: stalledMs,
      maxStalledCount: Number.MAX_SAFE_INTEGER,
      streams: { events: { maxLen: 100 } },
    };
    const queueName = toQueueName(name);
    // Jobs are fetched without blocking, so the worker needs no second connection.
    const backend = bullmq.createRedisBackend(queueName, options);
    this.#worker = new bullmq.Worker(queueName, null, options, () => backend).on('error', onError);
    this.#queue = new bullmq.Queue(queueName, options, () => backend).on('error', onError);
    this.#record = new RedisRecord(backend, backend.toKey('record'), `${backend.toKey(JOB_ID)}:lock`);
    backend.client
      .then((client) => {
        onReady();
        backend.on('ready', onReady);
        backend.on('close', () => {
          onError(new Error('the connection was closed'));
          setImmediate(() => (this.isBroken ||= client.status === 'end'));
        });
        return this.#checkStalls(stalledMs, onError);
      })
      .catch(() => (this.isBroken = true));
  }

  read(hasCheckpoint: boolean): Promise<LoopRecord> {
    return this.#record.read(hasCheckpoint);
  }

  /** Resolves to `false`, and writes nothing, if another member has had the turn since the holder of `token`. */
  write(record: LoopRecord, token: string): Promise<boolean> {
    return this.#record.write(record, token);
  }

  /** Takes the job and locks it with `token`. Resolves to `undefined` while another member has it. */
  async fetch(token: string): Promise<Job | undefined> {
    const job = (await this.#worker.getNextJob(token, { block: false })) as Job | undefined;
    if (job || (await this.#queue.getJob(JOB_ID))) return job;
    // The queue is new, or Redis has lost it. BullMQ keeps only the first of the jobs added with one id.
    await this.#queue.add(JOB_ID, {}, { jobId: JOB_ID });
    return this.#worker.getNextJob(token, { block: false });
  }

  /** Waits for no answer from Redis. The queue shares the worker's backend, so this closes both. */
  close(): Promise<void> {
    this.#closed[REQUEST]();
    return this.#worker.close(true);
  }

  /**
   * Frees the job whenever its lock has lapsed, until the queue is closed. The worker's own timer for this is
   * not used, because after an error it outlives a close by 5 s.
   */
  async #checkStalls(intervalMs: number, onError: (error: unknown) => void): Promise<never> {
    for (;;) {
      this.#closed.throwIfRequested();
      await this.#worker.getBackend().moveStalledJobsToWait().catch(onError);
      await delay(intervalMs, { signal: this.#closed });
    }
  }
}

/** BullMQ refuses a colon. The braces keep a loop's keys together in a Redis Cluster. */
function toQueueName(name: string): string {
  return `{${name.replace(/[^\w.-]/g, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)}}`;
}
