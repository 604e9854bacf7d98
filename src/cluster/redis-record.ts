import type { IRedisClient, RedisQueueBackend } from 'bullmq';
import { type LoopRecord, LoopwireError } from '../../loops/index.js';
import { show } from '../../loops/internal.js';

const TIMES = ['last', 'next', 'unfinished'] as const;
const WRITE = 'loopwireWriteRecord1';

// BullMQ's updateData ignores the lock, so a runner that woke from a freeze could set the schedule back.
// A write whose lock has lapsed still counts if nobody else has the job or has written since.
const SCRIPT = `
local holder = redis.call('GET', KEYS[2]) or redis.call('HGET', KEYS[1], 'writer')
if holder ~= ARGV[1] then return 0 end
redis.call('HSET', KEYS[1], 'writer', ARGV[1], 'last', ARGV[2], 'next', ARGV[3], 'unfinished', ARGV[4],
  'checkpoint', ARGV[5])
return 1`;

/** @internal A loop's record as a Redis hash. Each field is JSON, or empty for none. */
export class RedisRecord {
  readonly #backend: RedisQueueBackend;
  readonly #key: string;
  readonly #lockKey: string;
  #hasScript = false;

  constructor(backend: RedisQueueBackend, key: string, lockKey: string) {
    this.#backend = backend;
    this.#key = key;
    this.#lockKey = lockKey;
  }

  async read(hasCheckpoint: boolean): Promise<LoopRecord> {
    const fields = hasCheckpoint ? [...TIMES, 'checkpoint'] : TIMES;
    const texts = await (await this.#client()).hmget(this.#key, ...fields);
    const record: Record<string, unknown> = {};
    fields.forEach((field, index) => texts[index] && (record[field] = this.#parse(field, texts[index])));
    return record;
  }

  async write(record: LoopRecord, token: string): Promise<boolean> {
    const texts = [...TIMES, 'checkpoint' as const].map((field) => JSON.stringify(record[field]) ?? '');
    const client = await this.#client();
    return (await client.runCommand(WRITE, [this.#key, this.#lockKey, token, ...texts])) === 1;
  }

  async #client(): Promise<IRedisClient> {
    const client = await this.#backend.client;
    if (!this.#hasScript) client.defineCommand(WRITE, { numberOfKeys: 2, lua: SCRIPT });
    this.#hasScript = true;
    return client;
  }

  #parse(field: string, text: string): unknown {
    try {
      const value: unknown = JSON.parse(text);
      if (field === 'checkpoint' || typeof value === 'number') return value;
    } catch {
      // Reported below.
    }
    throw new LoopwireError(
      'ERR_CLUSTER_RECORD_DAMAGED',
      `The field ${field} of the Redis key ${show(this.#key)} is damaged, so its loop cannot run. ` +
        'Correct it, or delete the key to start afresh.',
    );
  }
}
