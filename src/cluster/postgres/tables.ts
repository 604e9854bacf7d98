import type * as BullMQ from 'bullmq';
import { messageOf, show } from '../../../loops/internal.js';
import { ServerFault } from '../server/server-fault.js';
import type { PostgresSettings } from './options.js';
import { type Query, sqlStateOf } from './statements.js';

/** The deadline of each statement of a migration, which may have to wait for that of another process. */
const MIGRATION_MS = 60_000;
const NOT_ALLOWED = '42501';

/** @internal Sees that BullMQ's tables and functions are there. If they are up to date, it only reads. */
export async function prepareTables(
  bullmq: typeof BullMQ,
  query: Query,
  { schema, migrate, skipVersionCheck }: PostgresSettings,
): Promise<void> {
  const version = await bullmq
    .assertSchemaCompatibility({ query }, schema, { skipVersionCheck })
    .catch((error) => {
      if (error instanceof bullmq.SchemaMigrationRequiredError) return 0;
      throw error;
    });
  if (version >= bullmq.LATEST_SCHEMA_VERSION || (version > 0 && !migrate)) return;
  const advice = "Create them with BullMQ's runMigrations(), as a role that may";
  if (!migrate)
    throw new ServerFault(
      'unfit',
      `the schema ${show(schema)} has no tables, and migrate is false. ${advice}`,
    );

  const { rows: schemas } = await query('SELECT 1 FROM pg_namespace WHERE nspname = $1', [schema]);
  const migrator = {
    // Even with IF NOT EXISTS, CREATE SCHEMA needs a right that the mere owner of the schema does not have.
    query: <Row>(text: string, values?: unknown[]) =>
      schemas.length > 0 && text.startsWith('CREATE SCHEMA')
        ? Promise.resolve({ rows: [] })
        : query<Row>(text, values, MIGRATION_MS),
  };
  try {
    await bullmq.runMigrations(migrator, schema, { skipVersionCheck });
  } catch (error) {
    if (sqlStateOf(error) !== NOT_ALLOWED) throw error;
    // The tables of an earlier BullMQ still serve, so an upgrade of the package does not stop the loops.
    if (version > 0) return;
    const problem = `its role may not create the tables in the schema ${show(schema)} (${messageOf(error)})`;
    throw new ServerFault('unfit', `${problem}. ${advice}`);
  }
}
