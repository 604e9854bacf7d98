import type { RecordFields } from '../record/record-fields.js';
import type { Connection, JobState, Lock, LockedAnswer, QueueState, Write } from '../server/connection.js';
import { Batches, type Row } from './batches.js';
import { LARGEST_INTEGER, LOCK_LAPSED, type Sql } from './sql.js';
import type { Statements } from './statements.js';

/** @internal The queues in BullMQ's tables. */
export class PostgresConnection implements Connection {
  readonly #statements: Statements;
  readonly #batches: Batches;
  readonly #sql: Sql;
  readonly #toStoredName: (queue: string) => string;

  constructor(statements: Statements, sql: Sql, toStoredName: (queue: string) => string) {
    this.#statements = statements;
    this.#batches = new Batches(statements);
    this.#sql = sql;
    this.#toStoredName = toStoredName;
  }

  get failure(): Error | undefined {
    return this.#statements.failure;
  }

  async look(queue: string): Promise<QueueState> {
    const row = (await this.#call('look', queue))!;
    return { job: toJobState(row), fields: { ...parseFields(row.data), suspension: row.suspension } };
  }

  async lookOrCreate(queue: string, fields: RecordFields): Promise<QueueState> {
    const found = await this.look(queue);
    if (found.job.state !== 'missing') return found;
    await this.#call('add', queue, JSON.stringify(fields));
    // Another process may have been first.
    return this.look(queue);
  }

  async readAll(queue: string): Promise<RecordFields> {
    const { data, meta } = (await this.#call('readAll', queue))!;
    return { ...parseFields(meta), ...parseFields(data) };
  }

  async add(queue: string): Promise<void> {
    await this.#call('add', queue, '{}');
  }

  async freeStalled(queue: string): Promise<void> {
    await this.#call('freeStalled', queue);
  }

  async take({ queue, token }: Lock): Promise<boolean> {
    const job = await this.#call('take', queue, token);
    // A fast loop would overflow the count within a year.
    if (Number(job?.deliveries) > LARGEST_INTEGER / 2) await this.#call('resetDeliveries', queue);
    return job !== undefined;
  }

  async renew({ queue, token }: Lock): Promise<LockedAnswer> {
    const { renewed, suspension } = (await this.#call('renew', queue, token))!;
    return renewed === '1' ? { suspension } : undefined;
  }

  async release(lock: Lock): Promise<void> {
    const putBack = (): Promise<Row | undefined> => this.#call('putBack', lock.queue, lock.token);
    const hasLapsed = (await putBack())!.code === LOCK_LAPSED;
    // A lapsed lock can still be renewed, as long as nobody else has had the job.
    if (hasLapsed && (await this.renew(lock))) await putBack();
  }

  async write({ queue, token }: Lock, { sequence, fields, steps }: Write): Promise<LockedAnswer> {
    const values = [token, String(sequence), JSON.stringify({ ...fields, writer: token, sequence })];
    const withSteps = [...steps.values()].includes(null) ? 'writeWithSteps' : 'writeAddingSteps';
    const row = await (steps.size === 0
      ? this.#call('write', queue, ...values)
      : this.#call(withSteps, queue, ...values, JSON.stringify(Object.fromEntries(steps))));
    return row && { suspension: row.suspension };
  }

  async writeSuspension(queue: string, text: string): Promise<void> {
    await this.#call('writeSuspension', queue, text);
  }

  async delete(queue: string): Promise<boolean> {
    return (await this.#call('delete', queue)) !== undefined;
  }

  close(): void {
    this.#statements.close();
  }

  #call(statement: keyof Sql, queue: string, ...values: string[]): Promise<Row | undefined> {
    return this.#batches.call(this.#sql[statement], [this.#toStoredName(queue), ...values]);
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
