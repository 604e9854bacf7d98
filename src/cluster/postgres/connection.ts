import { type Connection, JOB_ID, type Timing } from '../connection.js';
import type { RecordFields } from '../record-fields.js';
import type { FieldChanges } from '../step-fields.js';
import type { Statements } from './statements.js';

const NOW = '(extract(epoch FROM clock_timestamp()) * 1000)::bigint';
const THE_JOB = `queue = $1 AND id = '${JOB_ID}'`;
const LARGEST_INTEGER = 2 ** 31 - 1;

/**
 * @internal The queues in BullMQ's tables. A record is the `data` of its job, where each field is JSON text in a
 * string, since jsonb would reorder the keys of a checkpoint and refuse some characters.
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

  async take(queue: string, token: string): Promise<boolean> {
    const schema = this.#schema;
    const take = async (): Promise<{ deliveries: string | null; id: string | null }> =>
      (
        await this.#rows<{ deliveries: string | null; id: string | null }>(
          `SELECT (SELECT id FROM ${schema}.job WHERE ${THE_JOB}) AS id,
            (SELECT attempts_started::text FROM ${schema}.move_to_active($1, $2, $3, ${NOW}, NULL, NULL, NULL)) AS deliveries`,
          queue,
          token,
          this.#timing.lockMs,
        )
      )[0]!;
    let job = await take();
    if (!job.deliveries && !job.id) {
      // The queue is new, or its job was deleted. BullMQ keeps only the first of the jobs added with one id.
      await this.#rows(
        `SELECT ${schema}.add_job($1, $2, $2, '{}', '{}', 0, 0, ${NOW}, 1, NULL, NULL, NULL, NULL, NULL, false)`,
        queue,
        JOB_ID,
      );
      job = await take();
    }
    // BullMQ counts deliveries in 32 bits, which a fast loop would overflow within a year.
    if (Number(job.deliveries) > LARGEST_INTEGER / 2)
      await this.#rows(`UPDATE ${schema}.job SET attempts_started = 0 WHERE ${THE_JOB}`, queue);
    return job.deliveries !== null;
  }

  async renew(queue: string, token: string): Promise<boolean> {
    const text = `SELECT 1 WHERE ${this.#schema}.extend_lock($1, '${JOB_ID}', $2, $3, ${NOW}) = 1`;
    return (await this.#rows(text, queue, token, this.#timing.lockMs)).length > 0;
  }

  async release(queue: string, token: string): Promise<void> {
    // Nobody reads the events. BullMQ trims them only in the queue that happens to write each 256th one.
    await this.#rows(
      `WITH trimmed AS (DELETE FROM ${this.#schema}.event WHERE queue = $1)
      SELECT ${this.#schema}.move_active_to_wait($1, '${JOB_ID}', $2, ${NOW})`,
      queue,
      token,
    );
  }

  async freeStalled(queue: string): Promise<void> {
    // The check always writes, so it is left out while nobody has the job.
    await this.#rows(
      `SELECT ${this.#schema}.move_stalled_jobs_to_wait($1, ${LARGEST_INTEGER}, ${NOW}, $2)
      FROM ${this.#schema}.job WHERE ${THE_JOB} AND state = 'active'`,
      queue,
      this.#timing.stalledMs,
    );
  }

  async read(queue: string, names: readonly string[]): Promise<RecordFields> {
    const rows = await this.#rows<{ name: string; text: string | null }>(
      `SELECT field AS name, data ->> field AS text FROM ${this.#schema}.job, unnest($2::text[]) AS field WHERE ${THE_JOB}`,
      queue,
      names,
    );
    return Object.fromEntries(rows.map(({ name, text }) => [name, text]));
  }

  async readAll(queue: string): Promise<RecordFields> {
    const rows = await this.#rows<{ name: string; text: string | null }>(
      `SELECT key AS name, value AS text FROM ${this.#schema}.job, jsonb_each_text(data) WHERE ${THE_JOB}
      UNION ALL SELECT field, value FROM ${this.#schema}.meta WHERE queue = $1`,
      queue,
    );
    return Object.fromEntries(rows.map(({ name, text }) => [name, text]));
  }

  async write(
    queue: string,
    token: string,
    sequence: number,
    fields: RecordFields,
    steps: FieldChanges,
  ): Promise<boolean> {
    // A write whose lock has lapsed still counts if nobody else has the job or has written since.
    const rows = await this.#rows(
      `WITH written AS (UPDATE ${this.#schema}.job
      SET data = CASE WHEN data ->> 'writer' = $2 AND data -> 'sequence' > $3::jsonb -> 'sequence' THEN data ELSE $3::jsonb END
      WHERE ${THE_JOB} AND coalesce(lock_token, data ->> 'writer') = $2 RETURNING data -> 'sequence' = $3::jsonb -> 'sequence' AS is_latest),
      changes AS (SELECT field, value FROM written, unnest($4::text[], $5::text[]) AS change(field, value) WHERE is_latest),
      dropped AS (DELETE FROM ${this.#schema}.meta WHERE queue = $1 AND field = ANY(ARRAY(SELECT field FROM changes WHERE value IS NULL))),
      added AS (INSERT INTO ${this.#schema}.meta SELECT $1, field, value FROM changes WHERE value IS NOT NULL
        ON CONFLICT (queue, field) DO UPDATE SET value = excluded.value)
      SELECT 1 FROM written`,
      queue,
      token,
      JSON.stringify({ ...fields, writer: token, sequence }),
      [...steps.keys()],
      [...steps.values()],
    );
    return rows.length > 0;
  }

  close(): void {
    this.#statements.close();
  }

  /** In each statement, `$1` is the queue. */
  #rows<Row>(text: string, queue: string, ...values: unknown[]): Promise<Row[]> {
    return this.#statements.rows(text, [this.#toStoredName(queue), ...values]);
  }
}
