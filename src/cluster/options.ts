import type { Span } from '../../loops/index.js';
import { invalidArgument, invalidValue, requireOptions, show, toLength } from '../../loops/internal.js';
import type { Backend, Timing } from './server/connection.js';
import { postgresBackend } from './postgres/backend.js';
import { RedisBackend } from './redis/backend.js';
import { requireRedisAddress } from './redis/options.js';

/** The options of `bullmqCluster`. Give either `connection`, which is for Redis, or `postgres`. */
export interface BullmqClusterOptions {
  /**
   * The Redis to use: ioredis options such as `{ host, port }`, `{ url }` or `{ sentinels, name }`, or a client. A
   * client stays yours: the loops share it and never close it. For a user that may not run `INFO`, add
   * `skipVersionCheck: true` and `enableReadyCheck: false`.
   */
  readonly connection?: object;
  /**
   * For PostgreSQL: a connection string, pg's options, or a Pool. A Pool stays yours, as a client does. It always uses
   * the schema `bullmq`, while the options may name another as `schema`. A pool that loopwire makes has up to ten
   * connections unless they have a `max`. It needs pg 8.7 or later.
   */
  readonly postgres?: string | object;
  /**
   * Whether to create and upgrade BullMQ's tables in PostgreSQL, which your own BullMQ may share. Default: `true`. With
   * `false`, loops wait until the tables exist.
   */
  readonly migrate?: boolean;
  /** Begins the name of every key or queue. Default: `'loopwire'`. */
  readonly prefix?: string;
  /** How long a runner that has gone silent keeps the others out. Default: 30 s. */
  readonly lockDuration?: Span;
  /** How often BullMQ looks at a lock that has lapsed, and an idle process at its server. Default: 5 s. */
  readonly stalledInterval?: Span;
}

/** @internal */
export interface ClusterSettings {
  readonly backend: Backend;
  readonly timing: Timing;
}

const NAMES = ['connection', 'postgres', 'migrate', 'prefix', 'lockDuration', 'stalledInterval'];

/** @internal */
export function toClusterSettings(options: BullmqClusterOptions): ClusterSettings {
  const { connection, postgres, migrate } = options ?? {};
  if (postgres === undefined) requireRedisAddress(connection);
  requireOptions(options, 'bullmqCluster()', NAMES);
  if (postgres !== undefined && connection !== undefined)
    throw invalidArgument('bullmqCluster() takes a connection to Redis or postgres, not both.');
  if (migrate !== undefined && postgres === undefined)
    throw invalidArgument('The migrate option is only for postgres: Redis has no tables.');

  const { prefix = 'loopwire', lockDuration = 30_000, stalledInterval = 5000 } = options;
  if (typeof prefix !== 'string' || prefix === '')
    throw invalidArgument(`The prefix must be text that is not empty, not ${show(prefix)}.`);
  const lockMs = toTimer(lockDuration, 'The lockDuration');
  const timing = {
    lockMs,
    stalledMs: toTimer(stalledInterval, 'The stalledInterval'),
    // With a third of the lock, there is time to replace a silent connection and renew before the lock is lost.
    answerMs: Math.min(Math.max(Math.round(lockMs / 3), 2000), 10_000),
  };
  const backend =
    postgres === undefined
      ? new RedisBackend(connection!, prefix, timing)
      : postgresBackend(postgres, migrate, prefix, timing);
  return { backend, timing };
}

function toTimer(span: Span, what: string): number {
  const ms = Math.round(toLength(span, what));
  if (ms >= 100 && ms <= 86_400_000) return ms;
  throw invalidValue(`${what} must be between 100 ms and a day, not ${show(span)}.`);
}
