// An HTTP service as one tree: a database, a pool, tenants that come and go, a cron job and two servers.
// Run `node dist/demos/service/main.js`. PORT and STATUS_PORT choose the ports, and DRAIN_DELAY takes a span.
import { createServer } from 'node:http';
import {
  CronLoop,
  LoopGroup,
  LoopSet,
  ResourceLoop,
  runUntilShutdown,
  type ServerAddress,
  ServerLoop,
  statusHandler,
  WorkerPool,
} from 'loopwire';
import { Database } from './database.js';
import { routes, USAGE } from './routes.js';
import type { WorkerApi } from './worker.js';

const { PORT = 8080, STATUS_PORT = 8081, DRAIN_DELAY = 0 } = process.env;
const host = '127.0.0.1';

const db = new ResourceLoop((signal) => Database.connect(signal), {
  name: 'db',
  close: (client) => client.close(),
});
const pool = new WorkerPool<WorkerApi>(new URL('./worker.js', import.meta.url), { name: 'workers', size: 2 });
const tenants = new LoopSet({ name: 'tenants', restart: true });
const report = new CronLoop(
  async () => console.log(`${await db.value.read('hashes')} hashes so far, and ${tenants.size} tenants.`),
  'report',
  '* * * * *',
);
const api = new ServerLoop(
  () => createServer(routes(db.value, pool, tenants)),
  { host, port: Number(PORT) },
  { name: 'api' },
);
// The page shows the texts of errors, so it stays on loopback.
const status: ServerLoop = new ServerLoop(
  () => createServer(statusHandler(app, { page: true })),
  { host, port: Number(STATUS_PORT) },
  { name: 'status' },
);

// Each starts when the resource and servers before it are ready, and they stop in reverse. The status server is
// first, so that it answers during the whole start and the whole stop.
const app = new LoopGroup([status, db, pool, tenants, report, api], { name: 'service' });

const urlOf = (address: ServerAddress): string =>
  typeof address === 'string' ? address : `http://${address.host}:${address.port}`;
const announce = async (): Promise<void> => {
  console.log(`The service is at ${urlOf(await api.address())}\n${USAGE}`);
  console.log(`Its status is at ${urlOf(await status.address())}. Ctrl-C stops it.`);
};

// If the start fails, runUntilShutdown gives the reason.
announce().catch(() => {});
console.log(`Stopped by ${await runUntilShutdown(app, { drainDelay: DRAIN_DELAY })}.`);
