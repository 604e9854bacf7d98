import type { IncomingMessage, RequestListener } from 'node:http';
import { type LoopSet, PeriodicLoop, type WorkerPool } from 'loopwire';
import type { Database } from './database.js';
import type { WorkerApi } from './worker.js';

const MAX_TENANTS = 10_000;

export const USAGE = `  GET    /hash?text=...   hashes the text in a worker
  PUT    /tenants/NAME    starts a loop for that tenant
  GET    /tenants/NAME    says how often it has run
  DELETE /tenants/NAME    stops it
  GET    /tenants         lists them`;

type Answer = [status: number, body: unknown];

export function routes(db: Database, pool: WorkerPool<WorkerApi>, tenants: LoopSet): RequestListener {
  async function answer({ method, url = '/' }: IncomingMessage): Promise<Answer> {
    const { pathname, searchParams } = new URL(url, 'http://localhost');
    if (method === 'GET' && pathname === '/hash') {
      const hash = await pool.request('hash', searchParams.get('text') ?? '');
      return [200, { hash, number: await db.increment('hashes') }];
    }
    if (method === 'GET' && pathname === '/tenants') return [200, tenants.loops.map(({ name }) => name)];
    const name = /^\/tenants\/([\w-]{1,64})$/.exec(pathname)?.[1];
    return name ? answerForTenant(method, name) : [404, { error: 'There is no such path.' }];
  }

  async function answerForTenant(method: string | undefined, name: string): Promise<Answer> {
    const key = `syncs of ${name}`;
    if (method === 'PUT') {
      if (tenants.get(name)) return [200, { name }];
      if (tenants.size >= MAX_TENANTS) return [503, { error: 'There are too many tenants.' }];
      // A set forgets a member that has failed, so a failed run must not fail the loop.
      tenants.add(
        new PeriodicLoop(() => db.increment(key), name, '1s', {
          onError: (error) => console.error(name, error),
        }),
      );
      return [201, { name }];
    }
    if (!tenants.get(name)) return [404, { error: 'There is no such tenant.' }];
    if (method === 'GET') return [200, { name, syncs: await db.read(key) }];
    if (method !== 'DELETE') return [405, { error: 'Use GET, PUT or DELETE.' }];
    // Its last run has ended by then, so nothing writes the row again.
    await tenants.remove(name);
    await db.delete(key);
    return [200, { name }];
  }

  return (request, response) => {
    void answer(request)
      .catch((error: unknown): Answer => (console.error(error), [500, { error: 'The request failed.' }]))
      .then(([status, body]) => {
        response.writeHead(status, { 'content-type': 'application/json' }).end(`${JSON.stringify(body)}\n`);
      });
  };
}
