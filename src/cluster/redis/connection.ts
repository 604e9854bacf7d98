import type * as BullMQ from 'bullmq';
import { messageOf, noop } from '../../../loops/internal.js';
import { type Connection, JOB_ID, type Timing } from '../connection.js';
import { PendingCalls } from '../pending-calls.js';
import type { RecordFields } from '../record-fields.js';
import { ServerFault } from '../server-fault.js';
import type { FieldChanges } from '../step-fields.js';

const WRITE = 'loopwireWriteRecord3';
// The keys are the record and the lock. The arguments are the token, the sequence, and pairs of field and value.
// A write whose lock has lapsed still counts if nobody else has the job or has written since.
const WRITE_SCRIPT = `
local last = redis.call('HMGET', KEYS[1], 'writer', 'sequence')
if (redis.call('GET', KEYS[2]) or last[1]) ~= ARGV[1] then return 0 end
if last[1] == ARGV[1] and (tonumber(last[2]) or 0) > tonumber(ARGV[2]) then return 1 end
redis.call('HSET', KEYS[1], 'writer', ARGV[1], 'sequence', ARGV[2])
for i = 3, #ARGV, 2 do
  if ARGV[i + 1] == '-' then redis.call('HDEL', KEYS[1], ARGV[i]) else redis.call('HSET', KEYS[1], ARGV[i], ARGV[i + 1]) end
end
return 1`;

/** Replies that tell of the server's state, not of the command. Another connection may reach a better server. */
const UNFIT = /\b(READONLY|LOADING|MASTERDOWN|CLUSTERDOWN|TRYAGAIN|NOAUTH|WRONGPASS|NOREPLICAS|BUSY)\b/;
const NO_INFO = /(NOPERM|unknown command).*['`]info['`]/i;

/** What ioredis has beyond BullMQ's idea of a client. */
interface Ioredis {
  readonly options?: { readonly db?: number };
  readonly condition?: { readonly select?: number } | null;
  readonly connector?: { readonly sentinelIterator?: { readonly sentinels?: readonly object[] } };
  select?(db: number): Promise<unknown>;
}

interface Setup {
  /** Whether the client is the user's, which must be left open. */
  readonly isBorrowed: boolean;
  readonly prefix: string;
  readonly timing: Timing;
}

/** @internal The queues on one Redis client. Each record is a hash beside BullMQ's keys. */
export class RedisConnection implements Connection {
  readonly isBorrowed: boolean;
  /** Whether it ended because no loop needed it any more. */
  wasClosed = false;
  /** Whether it failed because the Redis user may not run INFO. */
  lacksInfo = false;
  /** The sentinels that the client has come to know, which may outlive those that the user named. */
  sentinels: readonly object[] | undefined;
  readonly #bullmq: typeof BullMQ;
  readonly #connection: BullMQ.RedisConnection;
  readonly #options: BullMQ.WorkerOptions & BullMQ.QueueOptions;
  readonly #calls: PendingCalls;
  readonly #ready: Promise<BullMQ.IRedisClient>;

  constructor(
    bullmq: typeof BullMQ,
    source: BullMQ.ConnectionOptions,
    { isBorrowed, prefix, timing }: Setup,
  ) {
    this.isBorrowed = isBorrowed;
    this.sentinels = (source as { sentinels?: object[] }).sentinels;
    this.#bullmq = bullmq;
    this.#options = {
      connection: source,
      prefix,
      lockDuration: timing.lockMs,
      stalledInterval: timing.stalledMs,
      maxStalledCount: Number.MAX_SAFE_INTEGER,
      streams: { events: { maxLen: 100 } },
    };
    this.#calls = new PendingCalls(timing.answerMs, () => void this.#connection.close(true).catch(noop));
    this.#connection = new bullmq.RedisConnection(source, { shared: isBorrowed, blocking: false });
    this.#connection.on('error', (error) => this.#fail(error));
    // The user's client reconnects by itself.
    if (!isBorrowed) this.#connection.on('close', () => this.#calls.close());
    this.#ready = this.#calls.run(() => this.#prepare()).catch((error) => Promise.reject(this.#fail(error)));
    this.#ready.catch(noop);
  }

  get failure(): ServerFault | undefined {
    return this.#calls.failure;
  }

  take(queue: string, token: string): Promise<boolean> {
    return this.#call(queue, async (backend) => {
      const take = async (): Promise<boolean> => Boolean((await backend.moveToActive(token))[0]);
      if (await take()) return true;
      if (await backend.getJobData(JOB_ID)) return false;
      // The queue is new, or Redis has lost it. BullMQ keeps only the first of the jobs added with one id.
      await new this.#bullmq.Queue(queue, this.#options, () => backend).add(JOB_ID, {}, { jobId: JOB_ID });
      return !this.failure && take();
    });
  }

  renew(queue: string, token: string): Promise<boolean> {
    const lockMs = this.#options.lockDuration!;
    return this.#call(queue, async (backend) => (await backend.extendLock(JOB_ID, token, lockMs)) === 1);
  }

  release(queue: string, token: string): Promise<void> {
    return this.#call(queue, async (backend) => {
      await backend.moveJobFromActiveToWait(JOB_ID, token).catch((error: { code?: unknown }) => {
        // BullMQ's codes are numbers. Here they all mean that the token does not have the job.
        if (typeof error.code !== 'number') throw error;
      });
    });
  }

  async freeStalled(queue: string): Promise<void> {
    await this.#call(queue, (backend) => backend.moveStalledJobsToWait());
  }

  read(queue: string, names: readonly string[]): Promise<RecordFields> {
    return this.#call(queue, async (backend, client) => {
      const texts = await client.hmget(backend.toKey('record'), ...names);
      return Object.fromEntries(names.map((name, index) => [name, texts[index]]));
    });
  }

  readAll(queue: string): Promise<RecordFields> {
    return this.#call(queue, (backend, client) => client.hgetall(backend.toKey('record')));
  }

  write(
    queue: string,
    token: string,
    sequence: number,
    fields: RecordFields,
    steps: FieldChanges,
  ): Promise<boolean> {
    return this.#call(queue, async (backend, client) => {
      const keys = [backend.toKey('record'), `${backend.toKey(JOB_ID)}:lock`];
      const args = [
        token,
        String(sequence),
        ...[...Object.entries(fields), ...steps].flat().map((text) => text ?? '-'),
      ];
      return (await client.runCommand(WRITE, [...keys, ...args])) === 1;
    });
  }

  close(): void {
    this.wasClosed = true;
    this.#calls.close();
  }

  async #prepare(): Promise<BullMQ.IRedisClient> {
    const client = await this.#connection.client;
    const ioredis = client as Ioredis;
    this.sentinels = ioredis.connector?.sentinelIterator?.sentinels ?? this.sentinels;
    // If the database does not exist, ioredis says so once and then goes on in database 0.
    const db = ioredis.condition?.select ?? ioredis.options?.db;
    if (db) await ioredis.select?.(db);
    client.defineCommand(WRITE, { numberOfKeys: 2, lua: WRITE_SCRIPT });
    return client;
  }

  async #call<T>(
    queue: string,
    use: (backend: BullMQ.RedisQueueBackend, client: BullMQ.IRedisClient) => Promise<T>,
  ): Promise<T> {
    const client = await this.#ready;
    try {
      return await this.#calls.run(() => use(this.#backendOf(queue), client));
    } catch (error) {
      if (isReply(error) && !UNFIT.test(messageOf(error))) throw new ServerFault('refused', error);
      throw this.#fail(error);
    }
  }

  #backendOf(queue: string): BullMQ.RedisQueueBackend {
    const { QueueKeys, RedisQueueBackend } = this.#bullmq;
    const keys = new QueueKeys(this.#options.prefix);
    const toKey = (type: string): string => keys.toKey(queue, type);
    const ownsConnection = false;
    return new RedisQueueBackend(
      this.#connection,
      queue,
      keys.getKeys(queue),
      toKey,
      this.#options,
      undefined,
      ownsConnection,
    );
  }

  #fail(error: unknown): ServerFault {
    if (this.failure) return this.failure;
    this.lacksInfo = NO_INFO.test(messageOf(error));
    const why = this.lacksInfo
      ? 'its user may not run INFO. Allow that command, or set skipVersionCheck: true and enableReadyCheck: false ' +
        'in the options of the connection'
      : error;
    return this.#calls.fail(new ServerFault(isReply(error) ? 'unfit' : 'unreachable', why));
  }
}

/** Whether Redis itself sent this error. Its replies begin with a code in capitals. */
function isReply(error: unknown): boolean {
  return (error as Error | undefined)?.name === 'ReplyError' || /^[A-Z]{3,} /.test(messageOf(error));
}
