import type * as Pg from 'pg';
import { noop } from '../../../loops/internal.js';

/** @internal A pool, for as long as one connection of a cluster uses it. */
export interface PoolInUse {
  connect(): Promise<Pg.PoolClient>;
  /** Waits for no answer from the server. `isUnreachable` says that this is because an answer did not come. */
  close(isUnreachable: boolean): void;
}

/** pg cannot withdraw a request for a client, so past this many abandoned ones no more are made. */
const MOST_ABANDONED = 1000;
const abandonedRequests = new WeakMap<Pg.Pool, number>();

/** @internal */
export function createPool(pg: typeof Pg, options: Pg.PoolConfig): PoolInUse {
  const clients = new Set<Pg.Client>();
  class Client extends ((options.Client ?? pg.Client) as typeof Pg.Client) {
    constructor(config?: Pg.ClientConfig) {
      super(config);
      clients.add(this);
      this.on('error', noop).once('end', () => clients.delete(this));
    }
  }
  // The pool drops an idle client that fails. If the cause lasts, the next statement meets it and reports it.
  const pool = new pg.Pool({ fallback_application_name: 'loopwire', ...options, Client }).on('error', noop);
  return {
    connect: () => pool.connect(),
    close() {
      pool.end().catch(noop);
      // The pool would wait for a frozen server to close its side, and keep the process alive.
      for (const client of clients) client.connection?.stream.destroy();
    },
  };
}

/** @internal Takes a client out of its pool for good, and waits for no answer from the server. */
export function discard(client: Pg.PoolClient): void {
  client.on('error', noop).release(true);
  (client as Partial<Pg.Client>).connection?.stream.destroy();
}

/** @internal The user's pool, which stays open. */
export function borrowPool(pool: Pg.Pool): PoolInUse {
  const requests = new Set<Promise<unknown>>();
  const countAbandoned = (change: number): void => {
    abandonedRequests.set(pool, (abandonedRequests.get(pool) ?? 0) + change);
  };
  return {
    async connect() {
      if ((abandonedRequests.get(pool) ?? 0) >= MOST_ABANDONED)
        throw new Error('the Pool has no free connection');
      const request = pool.connect();
      requests.add(request);
      return request.finally(() => requests.delete(request));
    },
    close(isUnreachable) {
      // When one connection has gone silent the idle ones probably have too, and each would cost a whole deadline.
      const idle = isUnreachable ? pool.idleCount - pool.waitingCount : 0;
      for (let count = 0; count < idle; count++) pool.connect().then(discard, noop);
      countAbandoned(requests.size);
      for (const request of requests) void request.catch(noop).then(() => countAbandoned(-1));
    },
  };
}
