// All that is known here of BullMQ's tables and SQL functions. A record is the `data` of its job, where each field is
// JSON text in a string, since jsonb would reorder the keys of a checkpoint and refuse some characters. The steps and
// the suspension are rows of `meta`, since each write replaces the whole `data`.
//
// The functions are called directly, for two reasons. BullMQ's `PostgresQueueBackend` gives them the time of this
// machine, so one fast clock would take live locks for lapsed; here they get the server's time. And it needs a
// `search_path` on each connection, which the user's Pool does not have.
//
// Results are cast to text, because a program may have given pg its own parsers for other types. Those of statements
// that change rows are kept small: until a frozen process had read a large one, the rows would stay locked.
import { JOB_ID, type Timing } from '../server/connection.js';
import type { BatchStatement } from './batches.js';

/** @internal BullMQ counts deliveries and stalls in 32 bits. */
export const LARGEST_INTEGER = 2 ** 31 - 1;
/** @internal What `putBack` gives for a lock that has lapsed, since BullMQ's twelfth migration. */
export const LOCK_LAPSED = '-2';

const NOW = '(extract(epoch FROM clock_timestamp()) * 1000)::bigint';
const THE_JOB = `job.queue = call.queue AND job.id = '${JOB_ID}'`;
const OR_REPLACE = 'ON CONFLICT (queue, field) DO UPDATE SET value = excluded.value';

/** The table `call`, which has a row for each call, with its queue, these further columns and its `place`. */
function calls(...columns: string[]): string {
  const names = ['queue', ...columns];
  const arrays = names.map((_, index) => `$${index + 1}::text[]`);
  return `unnest(${arrays.join(', ')}) WITH ORDINALITY AS call(${names.join(', ')}, place)`;
}

function batch(text: string, mostCalls = 100): BatchStatement {
  return { text, mostCalls };
}

/** @internal */
export type Sql = Record<
  | 'look'
  | 'readAll'
  | 'add'
  | 'freeStalled'
  | 'take'
  | 'resetDeliveries'
  | 'renew'
  | 'putBack'
  | 'write'
  | 'writeAddingSteps'
  | 'writeWithSteps'
  | 'writeSuspension'
  | 'delete',
  BatchStatement
>;

/** @internal `schema` must be quoted. */
export function sqlFor(schema: string, { lockMs, stalledMs }: Timing): Sql {
  const ownMeta = `${schema}.meta WHERE meta.queue = call.queue`;
  const suspension = `(SELECT value FROM ${ownMeta} AND field = 'suspension') AS suspension`;
  const update = (call: string): string => `UPDATE ${schema}.job
    SET data = CASE WHEN data ->> 'writer' = token AND data -> 'sequence' > sequence::jsonb THEN data ELSE fields::jsonb END
    FROM ${call} WHERE ${THE_JOB} AND coalesce(lock_token, data ->> 'writer') = token
    RETURNING place::text, ${suspension}`;

  const addSteps = `WITH written AS (${update(calls('token', 'sequence', 'fields', 'steps'))},
      call.queue, steps, data -> 'sequence' = sequence::jsonb AS is_latest),
    changes AS (SELECT queue, key AS field, value FROM written, json_each_text(steps::json) WHERE is_latest),
    added AS (INSERT INTO ${schema}.meta (queue, field, value) SELECT * FROM changes WHERE value IS NOT NULL ${OR_REPLACE})`;
  return {
    look: batch(`SELECT place::text, state::text, lock_token, (locked_until_ms - ${NOW})::text AS ms_left,
        (data - 'checkpoint')::text AS data, ${suspension}
      FROM ${calls()} LEFT JOIN LATERAL (SELECT * FROM ${schema}.job WHERE ${THE_JOB} LIMIT 1) AS job ON true`),

    // Checkpoints may be large.
    readAll: batch(
      `SELECT place::text, (SELECT data::text FROM ${schema}.job WHERE ${THE_JOB}) AS data,
        (SELECT json_object_agg(field, value)::text FROM ${ownMeta}) AS meta
      FROM ${calls()}`,
      20,
    ),

    add: batch(`SELECT ${schema}.add_job(p_queue => queue, p_id => '${JOB_ID}', p_name => '${JOB_ID}',
        p_data => data::jsonb, p_opts => '{}', p_priority => 0, p_delay => 0, p_timestamp => ${NOW}, p_max_attempts => 1,
        p_parent_queue => NULL, p_parent_id => NULL, p_parent_key => NULL, p_dedup_id => NULL,
        p_scheduler_id => NULL, p_lifo => false)
      FROM ${calls('data')}`),

    freeStalled: batch(`SELECT ${schema}.move_stalled_jobs_to_wait(p_queue => queue,
        p_max_stalled => ${LARGEST_INTEGER}, p_now => ${NOW}, p_max_check_time => ${stalledMs})
      FROM ${calls()}`),

    take: batch(`SELECT place::text, attempts_started::text AS deliveries
      FROM ${calls('token')}, ${schema}.move_to_active(p_queue => call.queue, p_token => token, p_lock_ms => ${lockMs},
        p_now => ${NOW}, p_name => NULL, p_limiter_max => NULL, p_limiter_duration => NULL)`),

    resetDeliveries: batch(`UPDATE ${schema}.job SET attempts_started = 0 FROM ${calls()} WHERE ${THE_JOB}`),

    renew: {
      text: `SELECT place::text, ${suspension}, ${schema}.extend_lock(p_queue => queue, p_id => '${JOB_ID}',
          p_token => token, p_lock_ms => ${lockMs}, p_now => ${NOW})::text AS renewed
        FROM ${calls('token')}`,
      mostCalls: 500,
      isUrgent: true,
    },

    // Nobody reads the events. BullMQ trims them only in the queue that happens to write each 256th one.
    putBack: batch(`WITH trimmed AS (DELETE FROM ${schema}.event WHERE queue = ANY($1::text[]))
      SELECT place::text, ${schema}.move_active_to_wait(p_queue => queue, p_id => '${JOB_ID}', p_token => token,
        p_now => ${NOW})::text AS code
      FROM ${calls('token')}`),

    write: batch(update(calls('token', 'sequence', 'fields'))),

    // Most writes of steps delete none, and planning the deletion takes the server a good part of their time.
    writeAddingSteps: batch(`${addSteps} SELECT place, suspension FROM written`),

    writeWithSteps: batch(`${addSteps},
      deleted AS (DELETE FROM ${schema}.meta WHERE queue = ANY(ARRAY(SELECT DISTINCT queue FROM changes WHERE value IS NULL))
        AND (queue, field) IN (SELECT queue, field FROM changes WHERE value IS NULL))
      SELECT place, suspension FROM written`),

    writeSuspension: batch(`INSERT INTO ${schema}.meta (queue, field, value)
      SELECT queue, 'suspension', suspension FROM ${calls('suspension')} ${OR_REPLACE}`),

    delete: batch(`WITH free AS MATERIALIZED (SELECT queue, place FROM ${calls()}
        WHERE coalesce((SELECT locked_until_ms FROM ${schema}.job WHERE ${THE_JOB} FOR UPDATE), 0) <= ${NOW}),
      jobs AS (DELETE FROM ${schema}.job WHERE queue IN (SELECT queue FROM free)),
      metas AS (DELETE FROM ${schema}.meta WHERE queue IN (SELECT queue FROM free)),
      events AS (DELETE FROM ${schema}.event WHERE queue IN (SELECT queue FROM free))
      SELECT place::text FROM free`),
  };
}
