import { createHash } from 'node:crypto';
import { show } from '../../../loops/internal.js';
import type { Backend, Timing } from '../server/connection.js';
import { loadPackage } from '../packages.js';
import { PostgresConnection } from './connection.js';
import { toPostgresSettings } from './options.js';
import { borrowPool, createPool } from './pools.js';
import { sqlFor } from './sql.js';
import { Statements } from './statements.js';
import { prepareTables } from './tables.js';

/** PostgreSQL cannot index a key of much more than 2,700 bytes. */
const LONGEST_NAME = 600;

/** @internal */
export function postgresBackend(
  postgres: unknown,
  migrate: unknown,
  prefix: string,
  timing: Timing,
): Backend {
  const bullmq = loadPackage('bullmq', 'pg');
  const settings = toPostgresSettings(postgres, migrate);
  const { pool, poolOptions, schema } = settings;
  const openPool = pool
    ? () => borrowPool(pool)
    : createPool.bind(null, loadPackage('pg', 'pg'), poolOptions);
  const toStoredName = (queue: string): string => shorten(`${prefix}:${queue}`);
  return {
    product: 'PostgreSQL',
    userClient: pool,
    describeRecord: (queue) =>
      `the data of the row in ${schema}.job whose queue is ${show(toStoredName(queue))}`,
    connect() {
      const statements = new Statements(openPool(), timing.answerMs, (query) =>
        prepareTables(bullmq, query, settings),
      );
      return new PostgresConnection(statements, sqlFor(bullmq.quoteSchemaName(schema), timing), toStoredName);
    },
  };
}

function shorten(name: string): string {
  if (name.length <= LONGEST_NAME) return name;
  return `${name.slice(0, LONGEST_NAME)}#${createHash('sha256').update(name).digest('hex')}`;
}
