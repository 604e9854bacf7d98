// One process of the cluster benchmark: many hourly jobs, as loopwire's loops or as BullMQ's job schedulers.
import { createPostgresBackend, Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { CronLoop, LoopSet } from 'loopwire';
import { bullmqCluster } from 'loopwire/bullmq';
import pg from 'pg';

const { contender, address, count, pattern, runsAtOnce } = JSON.parse(process.argv[2]);
const seen = { requests: 0, ran: [], lastRanAt: 0, errors: [] };

for (const [prototype, method] of [
  [Redis.prototype, 'sendCommand'],
  [pg.Client.prototype, 'query'],
] as [any, string][]) {
  const send = prototype[method];
  prototype[method] = function (...args) {
    seen.requests++;
    return send.apply(this, args);
  };
}

function work(name) {
  seen.ran.push(name);
  seen.lastRanAt = Date.now();
}

function startLoops() {
  const cluster = bullmqCluster(address);
  const tenants = new LoopSet({ runsAtOnce });
  tenants.events$.subscribe((event) => event.type === 'error' && seen.errors.push(String(event.error)));
  tenants.start();
  for (let index = 0; index < count; index++)
    tenants.add(new CronLoop((loop) => work(loop.name), `t${index}`, pattern, { cluster, zone: 'UTC' }));
}

async function startSchedulers() {
  const connection = address.connection ?? address.postgres;
  const backend: any = address.postgres && createPostgresBackend;
  const onError = (error) => seen.errors.push(String(error));
  const queue = new Queue('tenants', { connection }, backend).on('error', onError);
  new Worker('tenants', async (job) => work(job.name), { connection, concurrency: runsAtOnce }, backend).on(
    'error',
    onError,
  );
  let next = 0;
  const register = async () => {
    while (next < count) {
      const name = `t${next++}`;
      const template = { name, opts: { removeOnComplete: true } };
      // On PostgreSQL this can be refused when the other process has just done the same.
      await queue.upsertJobScheduler(name, { pattern, tz: 'UTC' }, template).catch(onError);
    }
  };
  await Promise.all(Array.from({ length: runsAtOnce }, register));
}

process.on('disconnect', () => process.exit());
process.on('message', async (request) => {
  if (request === 'start') await (contender === 'loopwire' ? startLoops() : startSchedulers());
  const { ran, ...rest } = seen;
  const megabytes = process.resourceUsage().maxRSS / 1024;
  process.send({ ...rest, runs: ran.length, megabytes, ran: request === 'names' ? ran : undefined });
});
process.send('loaded');
