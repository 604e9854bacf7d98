import type * as BullMQ from 'bullmq';
import { messageOf, noop } from '../../../loops/internal.js';
import { type RecordFields, SMALL_FIELDS } from '../record/record-fields.js';
import {
  type Connection,
  JOB_ID,
  type JobState,
  type Lock,
  type LockedAnswer,
  type QueueState,
  type Timing,
  type Write,
} from '../server/connection.js';
import { PendingCalls } from '../server/pending-calls.js';
import { ServerFault } from '../server/server-fault.js';
import { DELETE_FIELD, SCRIPTS } from './scripts.js';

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

type Text = string | null;

interface Setup {
  /** Whether the client is the user's, which must be left open. */
  readonly isBorrowed: boolean;
  readonly prefix: string;
  readonly timing: Timing;
}

/**
 * @internal The queues on one Redis client. Each record is a hash beside BullMQ's keys. This class and its scripts are
 * all that is known here of BullMQ's undocumented parts for Redis.
 */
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
  readonly #keys: BullMQ.QueueKeys;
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
    this.#keys = new bullmq.QueueKeys(prefix);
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

  look(queue: string): Promise<QueueState> {
    return this.lookOrCreate(queue, {});
  }

  async lookOrCreate(queue: string, first: RecordFields): Promise<QueueState> {
    type Answer = [texts: Text[], state: JobState['state'] | 'created', token: string, msLeft: number];
    const pairs = Object.entries(first).flatMap(([name, text]) => (text ? [name, text] : []));
    const [texts, state, token, msLeft] = await this.#script<Answer>('look', queue, pairs);
    const fields = Object.fromEntries(SMALL_FIELDS.map((name, index) => [name, texts[index]]));
    if (state === 'locked') return { fields, job: { state, token, msLeft } };
    if (state !== 'created') return { fields, job: { state } };
    await this.add(queue);
    return { fields, job: { state: 'waiting' } };
  }

  readAll(queue: string): Promise<RecordFields> {
    return this.#call((client) => client.hgetall(this.#key(queue, 'record')));
  }

  async add(queue: string): Promise<void> {
    await this.#call(() =>
      new this.#bullmq.Queue(queue, this.#options, () => this.#backendOf(queue)).add(
        JOB_ID,
        {},
        { jobId: JOB_ID },
      ),
    );
  }

  async freeStalled(queue: string): Promise<void> {
    await this.#script('relist', queue, []);
    await this.#call(() => this.#backendOf(queue).moveStalledJobsToWait());
  }

  async take({ queue, token }: Lock): Promise<boolean> {
    const delivery = (await this.#call(() => this.#backendOf(queue).moveToActive(token))) as unknown[];
    return Boolean(delivery[0]);
  }

  renew({ queue, token }: Lock): Promise<LockedAnswer> {
    return this.#call(async (client) => {
      const [renewed, suspension] = await Promise.all([
        this.#backendOf(queue).extendLock(JOB_ID, token, this.#options.lockDuration!),
        client.hget(this.#key(queue, 'record'), 'suspension'),
      ]);
      return renewed === 1 ? { suspension } : undefined;
    });
  }

  async release(lock: Lock): Promise<void> {
    if (await this.#putBack(lock)) return;
    const isRelocked = await this.#script('relock', lock.queue, [
      lock.token,
      String(this.#options.lockDuration),
    ]);
    if (isRelocked) await this.#putBack(lock);
  }

  async write({ queue, token }: Lock, { sequence, fields, steps }: Write): Promise<LockedAnswer> {
    const pairs = [...Object.entries(fields), ...steps].flatMap(([name, text]) => [
      name,
      text ?? DELETE_FIELD,
    ]);
    const [isWritten, suspension] = await this.#script<[number, Text]>('write', queue, [
      token,
      String(sequence),
      ...pairs,
    ]);
    return isWritten ? { suspension } : undefined;
  }

  async writeSuspension(queue: string, suspension: string): Promise<void> {
    await this.#call((client) => client.hset(this.#key(queue, 'record'), { suspension }));
  }

  async delete(queue: string): Promise<boolean> {
    return (await this.#script('delete', queue, [])) === 1;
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
    for (const { name, keys, lua } of Object.values(SCRIPTS))
      client.defineCommand(name, { numberOfKeys: keys.length, lua });
    return client;
  }

  /** False if BullMQ refuses: the lock is another's or has lapsed, or the job's own key is lost. */
  #putBack({ queue, token }: Lock): Promise<boolean> {
    return this.#call(async () => {
      try {
        await this.#backendOf(queue).moveJobFromActiveToWait(JOB_ID, token);
        return true;
      } catch (error) {
        // Only BullMQ's own codes are numbers.
        if (typeof (error as { code?: unknown }).code === 'number') return false;
        throw error;
      }
    });
  }

  #script<T>(script: keyof typeof SCRIPTS, queue: string, args: readonly string[]): Promise<T> {
    const { name, keys } = SCRIPTS[script];
    return this.#call(
      (client) =>
        client.runCommand(name, [...keys.map((key) => this.#key(queue, key)), ...args]) as Promise<T>,
    );
  }

  async #call<T>(use: (client: BullMQ.IRedisClient) => Promise<T>): Promise<T> {
    const client = await this.#ready;
    try {
      return await this.#calls.run(() => use(client));
    } catch (error) {
      if (isReply(error) && !UNFIT.test(messageOf(error))) throw new ServerFault('refused', error);
      throw this.#fail(error);
    }
  }

  #key(queue: string, type: string): string {
    return this.#keys.toKey(queue, type);
  }

  /** Made for each call, since one for each of thousands of idle loops would fill the memory. */
  #backendOf(queue: string): BullMQ.RedisQueueBackend {
    const ownsConnection = false;
    return new this.#bullmq.RedisQueueBackend(
      this.#connection,
      queue,
      this.#keys.getKeys(queue),
      (type) => this.#key(queue, type),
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
