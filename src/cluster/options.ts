import { createRequire } from 'node:module';
import type * as BullMQ from 'bullmq';
import { LoopwireError, type Span } from '../../loops/index.js';
import {
  invalidArgument,
  invalidValue,
  isThenable,
  requireOptions,
  show,
  toLength,
} from '../../loops/internal.js';

/** The options of `bullmqCluster`. */
export interface BullmqClusterOptions {
  /**
   * What BullMQ takes: ioredis options such as `{ host, port }` or `{ url }`, or a client. A client stays
   * yours: the loops share it and never close it.
   */
  readonly connection: object;
  /** Begins every key. Default: `'loopwire'`. */
  readonly prefix?: string;
  /** How long a runner that has gone silent keeps the others out. Default: 30 s. */
  readonly lockDuration?: Span;
  /** How often BullMQ looks for a lock that has lapsed. Default: 5 s. */
  readonly stalledInterval?: Span;
}

/** @internal */
export interface ClusterSettings {
  readonly bullmq: typeof BullMQ;
  readonly connection: BullMQ.ConnectionOptions;
  readonly prefix: string;
  readonly lockMs: number;
  readonly stalledMs: number;
}

const CONNECTION_DEFAULTS = {
  // Commands wait for Redis to come back, so that the end of a run is recorded even after a long outage.
  maxRetriesPerRequest: null,
  // BullMQ's own waits grow to 20 s.
  retryStrategy: (tries: number): number => Math.min(tries * 100, 2000),
  // A server that is cut off or frozen closes nothing.
  socketTimeout: 15_000,
  // This timer would keep the process alive after a stop while Redis is down.
  disconnectTimeout: 0,
};

/** @internal */
export function toClusterSettings(options: BullmqClusterOptions): ClusterSettings {
  const bullmq = load('bullmq') as typeof BullMQ;
  const { connection, prefix = 'loopwire', lockDuration = 30_000, stalledInterval = 5000 } = options ?? {};
  // BullMQ would take any of these for a wish to use localhost. None is shown, since it may have a password.
  if (
    typeof connection !== 'object' ||
    connection === null ||
    Array.isArray(connection) ||
    connection instanceof URL ||
    isThenable(connection) ||
    ('url' in connection && !connection.url && !('host' in connection || 'path' in connection))
  ) {
    throw invalidArgument(
      "bullmqCluster() needs a connection: { host, port }, { url: 'redis://...' } or a Redis client.",
    );
  }
  requireOptions(options, 'bullmqCluster()', ['connection', 'prefix', 'lockDuration', 'stalledInterval']);
  const isClient = bullmq.isRedisInstance(connection);
  if (!isClient) load('ioredis');
  const given = connection as { keyPrefix?: string; options?: { keyPrefix?: string } };
  if (isClient ? given.options?.keyPrefix : given.keyPrefix)
    throw invalidArgument(
      "BullMQ cannot use a connection's keyPrefix. Give bullmqCluster() a prefix instead.",
    );
  if (typeof prefix !== 'string' || prefix === '')
    throw invalidArgument(`The prefix must be text that is not empty, not ${show(prefix)}.`);
  return {
    bullmq,
    connection: isClient ? connection : { ...CONNECTION_DEFAULTS, ...connection },
    prefix,
    lockMs: toTimer(lockDuration, 'The lockDuration'),
    stalledMs: toTimer(stalledInterval, 'The stalledInterval'),
  };
}

function toTimer(span: Span, what: string): number {
  const ms = Math.round(toLength(span, what));
  if (ms >= 100 && ms <= 86_400_000) return ms;
  throw invalidValue(`${what} must be between 100 ms and a day, not ${show(span)}.`);
}

/** Loads an optional peer. A static import would fail before this entry could say what to install. */
function load(name: string): unknown {
  const require = createRequire(import.meta.url);
  try {
    require.resolve(name);
  } catch (cause) {
    const message = `loopwire/bullmq needs the package ${name}, which is not installed. Run: npm install bullmq ioredis`;
    throw new LoopwireError('ERR_MISSING_PACKAGE', message, { cause });
  }
  return require(name);
}
