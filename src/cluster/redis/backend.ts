import { show } from '../../../loops/internal.js';
import type { Backend, Connection, Timing } from '../server/connection.js';
import { loadPackage } from '../packages.js';
import { RedisConnection } from './connection.js';
import { type RedisOptions, refuseKeyPrefix, toRedisOptions } from './options.js';

/** What is used of a client that the user gave. Only ioredis has the optional members. */
interface UserClient {
  readonly options?: RedisOptions;
  readonly status?: string;
  readonly isCluster?: boolean;
  readonly condition?: { readonly select?: number } | null;
  readonly defineCommand?: unknown;
  duplicate(...overrides: unknown[]): object;
}

/**
 * @internal Decides which client each new connection uses. With options, that is a new one. The user's client is
 * never closed or reconnected, so when it fails, or is set up in a way that cannot work, a copy takes its place.
 */
export class RedisBackend implements Backend {
  readonly product = 'Redis';
  readonly userClient: UserClient | undefined;
  readonly #bullmq = loadPackage('bullmq', 'ioredis');
  readonly #prefix: string;
  readonly #timing: Timing;
  readonly #options: RedisOptions | undefined;
  #previous: RedisConnection | undefined;

  constructor(connection: object, prefix: string, timing: Timing) {
    this.#prefix = prefix;
    this.#timing = timing;
    if (this.#bullmq.isRedisInstance(connection)) {
      this.userClient = connection;
      refuseKeyPrefix(this.userClient.options?.keyPrefix || this.userClient.options?.redisOptions?.keyPrefix);
    } else {
      loadPackage('ioredis', 'ioredis');
      this.#options = toRedisOptions(connection as RedisOptions);
    }
  }

  describeRecord(queue: string): string {
    return `the Redis key ${show(`${this.#prefix}:${queue}:record`)}`;
  }

  connect(): Connection {
    const client = this.userClient;
    const isBorrowed = client !== undefined && this.#canBorrow(client);
    const source = !client
      ? { ...this.#options, ...this.#overrides(this.#options!) }
      : isBorrowed
        ? client
        : this.#copy(client);
    return (this.#previous = new RedisConnection(this.#bullmq, source, {
      isBorrowed,
      prefix: this.#prefix,
      timing: this.#timing,
    }));
  }

  #canBorrow({ options = {}, status }: UserClient): boolean {
    if (options.stringNumbers || options.redisOptions?.stringNumbers) return false;
    if (options.sentinels && !options.failoverDetector) return false;
    if (!this.#previous || this.#previous.wasClosed) return true;
    // When a copy fails, the user's client gets another try: it may know of nodes that a copy does not.
    return !this.#previous.isBorrowed && status === 'ready';
  }

  #copy(client: UserClient): object {
    const { options = {} } = client;
    if (!client.defineCommand) return client.duplicate();
    if (!client.isCluster)
      return client.duplicate({ ...this.#overrides(options), db: client.condition?.select ?? options.db });
    const redisOptions = { ...options.redisOptions, stringNumbers: false, disconnectTimeout: 0 };
    return client.duplicate([], { redisOptions });
  }

  /** What a client of our own needs, whatever the user's options say. */
  #overrides(options: RedisOptions): RedisOptions {
    return {
      // A failed client is replaced. Left to reconnect, it would send old commands again.
      retryStrategy: null,
      sentinelRetryStrategy: null,
      // This timer would keep the process alive after a stop while Redis is down.
      disconnectTimeout: 0,
      stringNumbers: false,
      // The commands of many loops then share one write to the socket.
      enableAutoPipelining: true,
      // ioredis would print a warning at each attempt.
      ...(this.#previous?.lacksInfo && { enableReadyCheck: false }),
      ...(options.sentinels && {
        sentinels: this.#previous?.sentinels ?? options.sentinels,
        // After a planned failover the old master takes writes for some seconds, and only the sentinels say so.
        failoverDetector: true,
        // A silent sentinel must leave time to ask the next one.
        sentinelCommandTimeout: options.sentinelCommandTimeout ?? this.#timing.answerMs / 4,
      }),
    };
  }
}
