import type * as Pg from 'pg';
import { noop } from '../../../loops/internal.js';
import { PendingCalls } from '../server/pending-calls.js';
import { ServerFault } from '../server/server-fault.js';
import { discard, type PoolInUse } from './pools.js';

/** @internal Runs a statement on one client of the pool, with a deadline. It rejects with pg's own error. */
export type Query = <Row>(text: string, values?: unknown[], limitMs?: number) => Promise<{ rows: Row[] }>;

// These are classes and codes of SQLSTATE.
/** The connection broke, or the server is going down or coming up. */
const GOING_AWAY = /^(08|57P)/;
/** Worth another try on the same pool: a conflict, too many connections, a lock's timeout, a cancelled statement. */
const PASSING = /^(40|53300|55P03|57014)/;
/** The server is a standby, or the tables are gone. A new connection looks for the primary, and creates them. */
const START_OVER = /^(25006|3F000|42P01|42883)/;

/**
 * @internal Sends statements through a pool, and turns what goes wrong into a `ServerFault`. No statement opens a
 * transaction, so a frozen process holds no lock on a row.
 */
export class Statements {
  readonly #pool: PoolInUse;
  readonly #calls: PendingCalls;
  readonly #ready: Promise<void>;
  #isClosed = false;

  /** `prepare` is run on one client before any statement. If it fails, so does this whole object. */
  constructor(pool: PoolInUse, answerMs: number, prepare: (query: Query) => Promise<void>) {
    this.#pool = pool;
    this.#calls = new PendingCalls(answerMs, () =>
      pool.close(!this.#isClosed && this.failure?.kind === 'unreachable'),
    );
    this.#ready = this.#withClient(prepare).catch((error) => Promise.reject(this.#fail(error)));
    this.#ready.catch(noop);
  }

  get failure(): ServerFault | undefined {
    return this.#calls.failure;
  }

  async rows<Row>(text: string, values: unknown[]): Promise<Row[]> {
    await this.#ready;
    try {
      return (await this.#withClient((query) => query<Row>(text, values))).rows;
    } catch (error) {
      const state = sqlStateOf(error) ?? '';
      if (START_OVER.test(state)) throw this.#fail(error);
      if (state && !GOING_AWAY.test(state) && !PASSING.test(state)) throw new ServerFault('refused', error);
      throw toFault(error);
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#calls.close();
  }

  async #withClient<T>(use: (query: Query) => Promise<T>): Promise<T> {
    const client = await this.#checkOut();
    // A client that breaks rejects its statement, and also emits the error.
    client.on('error', noop);
    try {
      const result = await use(<Row>(text: string, values?: unknown[], limitMs?: number) =>
        this.#calls.run(() => client.query<Row & object>(text, values), 'answer', limitMs),
      );
      client.off('error', noop).release();
      return result;
    } catch (error) {
      // The client may be busy, broken or connected to a standby.
      discard(client);
      throw error;
    }
  }

  async #checkOut(): Promise<Pg.PoolClient> {
    let request: Promise<Pg.PoolClient> | undefined;
    try {
      return await this.#calls.run(() => (request = this.#pool.connect()), 'connection');
    } catch (error) {
      request?.then((late) => late.release(), noop);
      // A server that is only full still serves the clients that the pool has.
      throw PASSING.test(sqlStateOf(error) ?? '') ? error : this.#fail(error);
    }
  }

  #fail(error: unknown): ServerFault {
    return this.#calls.fail(toFault(error));
  }
}

/** @internal The code of an error that the server sent. Node's own errors have a `code` too, but no `severity`. */
export function sqlStateOf(error: unknown): string | undefined {
  const { code, severity } = (error ?? {}) as Partial<Pg.DatabaseError>;
  return severity ? code : undefined;
}

function toFault(error: unknown): ServerFault {
  if (error instanceof ServerFault) return error;
  const state = sqlStateOf(error);
  return new ServerFault(!state || GOING_AWAY.test(state) ? 'unreachable' : 'unfit', error);
}
