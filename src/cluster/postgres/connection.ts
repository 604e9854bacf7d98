import type { RecordFields } from '../record/record-fields.js';
import {
  type Connection,
  JOB_ID,
  type JobState,
  type Lock,
  type LockedAnswer,
  type Timing,
  type Write,
} from '../server/connection.js';
import type { Statements } from './statements.js';

const NOW = '(extract(epoch FROM clock_timestamp()) * 1000)::bigint';
const THE_JOB = `queue = $1 AND id = '${JOB_ID}'`;
const OR_REPLACE = 'ON CONFLICT (queue, field) DO UPDATE SET value = excluded.value';
const LARGEST_INTEGER = 2 ** 31 - 1;
/** What `move_active_to_wait` gives for a lock that has lapsed, since BullMQ's twelfth migration. */
const LOCK_LAPSED = '-2';

type Row = Record<string, string | null>;

/**
 * @internal The queues in BullMQ's tables. A record is the `data` of its job, where each field is JSON text in a
 * string, since jsonb would reorder the keys of a checkpoint and refuse some characters. The steps and the
 * suspension are rows of `meta`, since each write replaces the whole `data`.
 *
 * BullMQ's SQL functions are called directly, for two reasons. Its `PostgresQueueBackend` gives them the time of
 * this machine, so one fast clock would take live locks for lapsed; here they get the server's time. And it needs
 * a `search_path` on each connection, which the user's Pool does not have.
 *
 * Results are cast to text, because a program may have given pg its own parsers for other types.
 */
export class PostgresConnection implements Connection {
  readonly #statements: Statements;
  /** Quoted for use in a statement. */
  readonly #schema: string;
  readonly #timing: Timing;
  readonly #toStoredName: (queue: string) => string;

  constructor(
    statements: Statements,
    schema: string,
    timing: Timing,
    toStoredName: (queue: string) => string,
  ) {
    this.#statements = statements;
    this.#schema = schema;
    this.#timing = timing;
    this.#toStoredName = toStoredName;
  }

  get failure(): Error | undefined {
    return this.#statements.failure;
  }

  async look(queue: string): ReturnType<Connection['look']> {
    const [row] = await this.#rows(
      `SELECT state::text, lock_token, (locked_until_ms - ${NOW})::text AS ms_left,
        (data - 'checkpoint')::text AS data, ${this.#suspensionOf('$1')}
      FROM (SELECT) AS always LEFT JOIN ${this.#schema}.job ON ${THE_JOB}`,
      queue,
    );
    return { job: toJobState(row!), fields: { ...parseFields(row!.data), suspension: row!.suspension } };
  }

  async readAll(queue: string): Promise<RecordFields> {
    const [row] = await this.#rows(
      `SELECT data::text, (SELECT json_object_agg(field, value)::text FROM ${this.#schema}.meta WHERE queue = $1) AS meta
      FROM ${this.#schema}.job WHERE ${THE_JOB}`,
      queue,
    );
    return { ...parseFields(row?.meta), ...parseFields(row?.data) };
  }

  async add(queue: string): Promise<void> {
    await this.#rows(
      `SELECT ${this.#schema}.add_job(p_queue => $1, p_id => '${JOB_ID}', p_name => '${JOB_ID}', p_data => '{}',
        p_opts => '{}', p_priority => 0, p_delay => 0, p_timestamp => ${NOW}, p_max_attempts => 1,
        p_parent_queue => NULL, p_parent_id => NULL, p_parent_key => NULL, p_dedup_id => NULL,
        p_scheduler_id => NULL, p_lifo => false)`,
      queue,
    );
  }

  async freeStalled(queue: string): Promise<void> {
    await this.#rows(
      `SELECT ${this.#schema}.move_stalled_jobs_to_wait(p_queue => $1, p_max_stalled => ${LARGEST_INTEGER},
        p_now => ${NOW}, p_max_check_time => $2)`,
      queue,
      this.#timing.stalledMs,
    );
  }

  async take({ queue, token }: Lock): Promise<boolean> {
    const [job] = await this.#rows(
      `SELECT attempts_started::text FROM ${this.#schema}.move_to_active(p_queue => $1, p_token => $2,
        p_lock_ms => $3, p_now => ${NOW}, p_name => NULL, p_limiter_max => NULL, p_limiter_duration => NULL)`,
      queue,
      token,
      this.#timing.lockMs,
    );
    // BullMQ counts deliveries in 32 bits, which a fast loop would overflow within a year.
    if (Number(job?.attempts_started) > LARGEST_INTEGER / 2)
      await this.#rows(`UPDATE ${this.#schema}.job SET attempts_started = 0 WHERE ${THE_JOB}`, queue);
    return job !== undefined;
  }

  renew(locks: readonly Lock[]): Promise<LockedAnswer>[] {
    const rows = this.#statements.rows<Row>(
      `SELECT ${this.#schema}.extend_lock(p_queue => held.queue, p_id => '${JOB_ID}', p_token => held.token,
        p_lock_ms => $3, p_now => ${NOW})::text AS renewed, ${this.#suspensionOf('held.queue')}
      FROM unnest($1::text[], $2::text[]) WITH ORDINALITY AS held(queue, token, place) ORDER BY place`,
      [
        locks.map(({ queue }) => this.#toStoredName(queue)),
        locks.map(({ token }) => token),
        this.#timing.lockMs,
      ],
    );
    return locks.map(async (_, index) => {
      const { renewed, suspension } = (await rows)[index]!;
      return renewed === '1' ? { suspension } : undefined;
    });
  }

  async release(lock: Lock): Promise<void> {
    if ((await this.#putBack(lock)) !== LOCK_LAPSED) return;
    // A lapsed lock can still be renewed, as long as nobody else has had the job.
    if (await this.renew([lock])[0]) await this.#putBack(lock);
  }

  async write({ queue, token }: Lock, { sequence, fields, steps }: Write): Promise<LockedAnswer> {
    const schema = this.#schema;
    const update = `UPDATE ${schema}.job
      SET data = CASE WHEN data ->> 'writer' = $2 AND data -> 'sequence' > $3::jsonb -> 'sequence' THEN data ELSE $3::jsonb END
      WHERE ${THE_JOB} AND coalesce(lock_token, data ->> 'writer') = $2
      RETURNING data -> 'sequence' = $3::jsonb -> 'sequence' AS is_latest, ${this.#suspensionOf('$1')}`;
    const data = JSON.stringify({ ...fields, writer: token, sequence });
    const [row] = await (steps.size === 0
      ? this.#rows(update, queue, token, data)
      : this.#rows(
          `WITH written AS (${update}),
          changes AS (SELECT field, value FROM written, unnest($4::text[], $5::text[]) AS change(field, value) WHERE is_latest),
          deleted AS (DELETE FROM ${schema}.meta
            WHERE queue = $1 AND field = ANY(ARRAY(SELECT field FROM changes WHERE value IS NULL))),
          added AS (INSERT INTO ${schema}.meta (queue, field, value) SELECT $1, field, value FROM changes WHERE value IS NOT NULL
            ${OR_REPLACE})
          SELECT suspension FROM written`,
          queue,
          token,
          data,
          [...steps.keys()],
          [...steps.values()],
        ));
    return row && { suspension: row.suspension };
  }

  async writeSuspension(queue: string, text: string): Promise<void> {
    await this.#rows(
      `INSERT INTO ${this.#schema}.meta (queue, field, value) VALUES ($1, 'suspension', $2) ${OR_REPLACE}`,
      queue,
      text,
    );
  }

  async delete(queue: string): Promise<boolean> {
    const deleteFrom = (table: string): string =>
      `DELETE FROM ${this.#schema}.${table} WHERE queue = $1 AND NOT EXISTS (SELECT FROM locked)`;
    const rows = await this.#rows(
      `WITH the_job AS MATERIALIZED (SELECT locked_until_ms FROM ${this.#schema}.job WHERE ${THE_JOB} FOR UPDATE),
        locked AS (SELECT FROM the_job WHERE locked_until_ms > ${NOW}),
        jobs AS (${deleteFrom('job')}), metas AS (${deleteFrom('meta')}), events AS (${deleteFrom('event')})
      SELECT 'locked' FROM locked`,
      queue,
    );
    return rows.length === 0;
  }

  close(): void {
    this.#statements.close();
  }

  /** Gives BullMQ's code, which is negative for a refusal. */
  async #putBack({ queue, token }: Lock): Promise<Row[string] | undefined> {
    // Nobody reads the events. BullMQ trims them only in the queue that happens to write each 256th one.
    const [row] = await this.#rows(
      `WITH trimmed AS (DELETE FROM ${this.#schema}.event WHERE queue = $1)
      SELECT ${this.#schema}.move_active_to_wait(p_queue => $1, p_id => '${JOB_ID}', p_token => $2, p_now => ${NOW})::text AS code`,
      queue,
      token,
    );
    return row!.code;
  }

  /** The column `suspension`, for the queue that this SQL expression names. */
  #suspensionOf(queue: string): string {
    return `(SELECT value FROM ${this.#schema}.meta WHERE meta.queue = ${queue} AND field = 'suspension') AS suspension`;
  }

  /** In each statement, `$1` is the queue. */
  #rows(text: string, queue: string, ...values: unknown[]): Promise<Row[]> {
    return this.#statements.rows(text, [this.#toStoredName(queue), ...values]);
  }
}

function toJobState({ state, lock_token: token, ms_left: msLeft }: Row): JobState {
  if (!state) return { state: 'missing' };
  if (state === 'waiting') return { state };
  return token && Number(msLeft) > 0
    ? { state: 'locked', token, msLeft: Number(msLeft) }
    : { state: 'stalled' };
}

/** A field that was corrected by hand may be a bare number, and not JSON text in a string. */
function parseFields(json: string | null | undefined): RecordFields {
  const fields = Object(JSON.parse(json ?? '{}')) as Record<string, unknown>;
  for (const [name, value] of Object.entries(fields))
    if (typeof value !== 'string' && value !== null) fields[name] = JSON.stringify(value);
  return fields as RecordFields;
}
