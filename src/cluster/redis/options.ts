import { invalidArgument, isThenable, show } from '../../../loops/internal.js';
import { refuseForeignAddress } from '../address-names.js';

/** @internal The options of ioredis that matter here. Any others are passed on. */
export interface RedisOptions {
  readonly [name: string]: unknown;
  readonly url?: string;
  readonly db?: number | string;
  readonly sentinels?: readonly object[] | null;
  /** In the options of a Redis Cluster client, those for each node. */
  readonly redisOptions?: RedisOptions;
}

/** @internal Throws unless `connection` could be options or a client. It is not shown, as it may hold a password. */
export function requireRedisAddress(connection: unknown): void {
  // BullMQ would take any of these for a wish to use localhost.
  if (
    typeof connection !== 'object' ||
    connection === null ||
    Array.isArray(connection) ||
    connection instanceof URL ||
    isThenable(connection) ||
    ('url' in connection && !connection.url && !('host' in connection || 'path' in connection))
  ) {
    throw invalidArgument(
      "bullmqCluster() needs a connection: { host, port }, { url: 'redis://...' } or a Redis client. " +
        'For PostgreSQL, give postgres instead.',
    );
  }
}

/** @internal Checks the user's options, and returns them without what would override ours. */
export function toRedisOptions(given: RedisOptions): RedisOptions {
  const { url, ...options } = given;
  if (!(url || options.host || options.path || options.sentinels || options.Connector)) {
    refuseForeignAddress(
      options,
      'The connection of bullmqCluster()',
      'Give { host, port }, { path }, { url } or { sentinels, name }, or for a Redis Cluster a Cluster client of ioredis.',
    );
  }
  refuseKeyPrefix(options.keyPrefix);
  requireDatabase(options.db);
  return url ? { ...options, url: toUrl(url) } : options;
}

/** @internal */
export function refuseKeyPrefix(keyPrefix: unknown): void {
  if (keyPrefix)
    throw invalidArgument(
      "BullMQ cannot use a connection's keyPrefix. Give bullmqCluster() a prefix instead.",
    );
}

/** ioredis reads options from the query of a URL, and prefers them to those given beside it. */
function toUrl(url: unknown): string {
  if (typeof url !== 'string')
    throw invalidArgument("A connection's url must be text, as in 'redis://host:6379'.");
  if (/^(postgres(ql)?|https?):\/\//i.test(url))
    throw invalidArgument(
      "A connection's url must be that of a Redis. For PostgreSQL, give postgres instead.",
    );
  const [, address = '', query = ''] = /^([^?]*)\??(.*)$/s.exec(url)!;
  const parameters = new URLSearchParams(query);
  refuseKeyPrefix(parameters.get('keyPrefix'));
  requireDatabase(parameters.get('db'));
  if (!parameters.has('stringNumbers')) return url;
  parameters.delete('stringNumbers');
  return `${address}?${parameters.toString()}`;
}

/** ioredis takes text that is not a number for database 0. */
function requireDatabase(db: RedisOptions['db'] | null): void {
  if (db && !/^\s*\d+\s*$/.test(String(db)))
    throw invalidArgument(`A connection's db must be a whole number, not ${show(db)}.`);
}
