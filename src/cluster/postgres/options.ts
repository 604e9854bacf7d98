import type * as Pg from 'pg';
import { invalidArgument, isThenable, show } from '../../../loops/internal.js';
import { refuseForeignAddress } from '../address-names.js';

/** @internal */
export interface PostgresSettings {
  /** The user's Pool. Without one, a pool is made from `poolOptions`. */
  readonly pool?: Pg.Pool;
  readonly poolOptions: Pg.PoolConfig;
  readonly schema: string;
  readonly migrate: boolean;
  readonly skipVersionCheck?: boolean;
}

/** pg's options, and those that BullMQ adds to them. */
interface Options extends Pg.PoolConfig {
  readonly schema?: unknown;
  readonly migrate?: unknown;
  readonly skipMigrations?: unknown;
  readonly skipVersionCheck?: boolean;
}

const DEFAULT_SCHEMA = 'bullmq';
const FORMS = "Give a connection string such as 'postgres://host/database', pg's options, or a Pool.";

/** @internal No message shows the value of `postgres`, which may hold a password. */
export function toPostgresSettings(postgres: unknown, migrateOption: unknown): PostgresSettings {
  const given = typeof postgres === 'string' ? { connectionString: postgres } : postgres;
  if (
    typeof given !== 'object' ||
    !given ||
    Array.isArray(given) ||
    given instanceof URL ||
    isThenable(given)
  )
    throw invalidArgument(`bullmqCluster() cannot use this value of postgres. ${FORMS}`);
  if ('query' in given || 'connect' in given) {
    if (!('totalCount' in given))
      throw invalidArgument(
        `The postgres option takes no single client, since that cannot reconnect. ${FORMS}`,
      );
    return {
      pool: given as Pg.Pool,
      poolOptions: {},
      schema: DEFAULT_SCHEMA,
      migrate: toFlag(migrateOption),
    };
  }

  const {
    schema = DEFAULT_SCHEMA,
    migrate,
    skipMigrations,
    skipVersionCheck,
    ...poolOptions
  } = given as Options;
  requireAddress(poolOptions);
  if (typeof schema !== 'string' || !/^[A-Za-z_][\w$]{0,62}$/.test(schema))
    throw invalidArgument(
      `The schema must be at most 63 letters, digits and underscores, not ${show(schema)}.`,
    );
  return {
    poolOptions,
    schema,
    migrate: toFlag(migrateOption ?? migrate) && !skipMigrations,
    skipVersionCheck,
  };
}

/** Options that name no address at all are left to pg, which then reads PGHOST and its kin. */
function requireAddress(options: Pg.PoolConfig): void {
  const { connectionString: text, host } = options;
  if (text || ('connectionString' in options && !host)) {
    // pg would take other text for the name of a database on a host called "base".
    if (typeof text !== 'string' || !/^(\/|socket:|(pg|postg)[\w+]*:\/\/)/i.test(text))
      throw invalidArgument(
        `The connection string for PostgreSQL is empty or is not a URL of that kind. ${FORMS}`,
      );
  } else if (!host)
    refuseForeignAddress(options, 'The postgres option', 'Give { connectionString } or { host, port }.');
}

function toFlag(migrate: unknown = true): boolean {
  if (typeof migrate === 'boolean') return migrate;
  throw invalidArgument(`The migrate option must be true or false, not ${show(migrate)}.`);
}
