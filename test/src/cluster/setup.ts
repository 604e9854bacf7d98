import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { bullmqCluster } from 'loopwire/bullmq';
import { assert, defer, suite, tempDir } from '../../support/harness.js';
import { hasRedis } from './installed.js';

/** A suite that is skipped without Redis, unless REQUIRE_REDIS is set. */
export function redisSuite(name) {
  const test = suite(name);
  if (hasRedis) return test;
  const remedy = 'Install redis-server (on Debian: apt-get install redis-server).';
  if (process.env.REQUIRE_REDIS) throw new Error(`REQUIRE_REDIS is set, but there is no Redis. ${remedy}`);
  console.log(`Skipped the tests of ${name}. ${remedy}`);
  return Object.assign((title) => test.skip(title, () => {}), { run: test.run });
}

/** A Redis of the test's own, on a Unix socket. */
export async function startRedis(...args) {
  const directory = tempDir();
  const path = join(directory, 'redis.sock');
  let server;
  const redis = {
    path,
    /** A lock that is short, but outlasts the pauses of a loaded machine. */
    cluster: (options = {}) =>
      bullmqCluster({ connection: { path }, lockDuration: '3s', stalledInterval: 200, ...options }),
    async start({ isEmpty = false } = {}) {
      if (isEmpty) rmSync(join(directory, 'appendonlydir'), { recursive: true, force: true });
      if (isEmpty) rmSync(join(directory, 'appendonly.aof'), { force: true });
      const settings = ['--port', '0', '--unixsocket', path, '--save', '', '--appendonly', 'yes'];
      server = spawn('redis-server', [...settings, '--appendfsync', 'no', ...args], { cwd: directory });
      await new Promise((resolve, reject) => {
        let log = '';
        server.stdout.on('data', (text) => /ready to accept/i.test((log += text)) && resolve(undefined));
        server.on('close', () => reject(new Error(`Redis did not start:\n${log}`)));
      });
    },
    async stop(signal = 'SIGTERM') {
      if (server.kill(signal)) await once(server, 'close');
    },
    signal: (signal) => server.kill(signal),
    async call(...command) {
      const client = new Redis({ path });
      try {
        return await client.call(...command);
      } finally {
        await Promise.all([once(client, 'end'), client.quit()]);
      }
    },
  };
  // ioredis clears its last timer a moment after a stop.
  defer(() => redis.stop('SIGKILL').then(() => new Promise((resolve) => setTimeout(resolve, 20))));
  await redis.start();
  return redis;
}

/** Starts a loop that is stopped after the test. Gives lists that its events fill. */
export function begin(loop) {
  const seen = { loop, errors: [], missed: [], outcomes: [] };
  loop.events$.subscribe((event) => {
    if (event.type === 'error') seen.errors.push(event.error);
    if (event.type === 'missed') seen.missed.push([event.scheduledAt.toMillis(), event.reason]);
    if (event.type === 'run-end') seen.outcomes.push(event.outcome);
  });
  defer(() => loop.stop({ grace: 0 }));
  loop.start();
  return seen;
}

/** Resolves when the run is cancelled. */
export const cancelled = (run) => new Promise((resolve) => run.cancellation.subscribe(resolve));

export function assertDistinct(slots) {
  assert.deepEqual(slots, [...new Set(slots)], 'A slot ran twice');
}

/** Waits for every scenario, so that none is left running, then throws the first failure. */
export async function together(...scenarios) {
  const results = await Promise.allSettled(scenarios.map((scenario) => scenario()));
  for (const result of results) if (result.status === 'rejected') throw result.reason;
}
