import { AsyncLocalStorage } from 'node:async_hooks';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { VirtualClock } from 'loopwire/testing';
import { assert, rejection, suite, tempDir, until } from '../../support/harness.js';
import { barrier, jobPool, range, startedPool } from './setup.js';

const test = suite('jobs that crash their worker');

test('a worker that dies with a call is replaced at once, however often, and each loss is told once', async () => {
  const pool = await startedPool({ clock: new VirtualClock(), concurrency: 1, maxQueue: 0 });
  for (let count = 0; count < 7; count++) assert.equal((await rejection(pool.request('die'))).exitCode, 9);
  assert.equal(await pool.request('echo', 1), 1);
  assert.deepEqual(
    [pool.state, pool.errors.map(({ error }) => error.exitCode)],
    ['running', Array(7).fill(9)],
  );
  const restarts = pool.events.filter(({ type }) => type === 'restart');
  assert.deepEqual(
    restarts.map(({ delay }) => delay),
    Array(7).fill(0),
  );
});

test('so is one that dies with a call that was given up, and one whose pool is serving its last calls', async () => {
  const [clock, long] = [new VirtualClock(), barrier()];
  const pool = await startedPool({ clock, concurrency: 1 });
  const given = rejection(pool.request('block', long.path, { timeout: '1s' }));
  await long.reached();
  await clock.advance('1s');
  await given;
  process.kill(pool.sessions[0].pid, 'SIGKILL');
  await until(() => pool.errors.length > 0);
  assert.equal(await pool.request('echo', 1), 1);
  const calls = Promise.all([rejection(pool.request('die')), pool.request('echo', 2)]);
  await pool.stop();
  assert.deepEqual([(await calls)[1], pool.state], [2, 'stopped']);
});

test('a worker that cannot start still fails the pool, even with calls that it was given unasked', async () => {
  const clock = new VirtualClock();
  const pool = jobPool({ clock, timeout: null }, ['sh', ['-c', 'grep -q echo; exit 3']]);
  pool.start();
  const failure = rejection(pool.join());
  for (const count of range(6)) {
    const call = rejection(pool.request('echo'));
    await clock.advance('8s');
    assert.equal((await call).exitCode, 3);
    await until(() => pool.errors.length > count || !pool.isRunning());
  }
  assert.equal((await failure).exitCode, 3);
});

test('after a crash, a worker that cannot start backs off as any other', async () => {
  const poison = join(tempDir(), 'poison');
  const pool = await startedPool({ clock: new VirtualClock(), env: { ...process.env, POISON: poison } });
  writeFileSync(poison, '');
  await rejection(pool.request('die'));
  await until(() => pool.events.some(({ type, delay }) => type === 'restart' && delay > 0));
  assert.deepEqual([pool.status().ready, pool.errors.map(({ error }) => error.exitCode)], [false, [9, 3]]);
});

test("workers come and go in the async context of the pool's start, whoever causes that", async () => {
  const storage = new AsyncLocalStorage();
  const pool = jobPool({ recycle: { calls: 2 } });
  const seen = new Set();
  let spawned = 0;
  pool.sessions$.subscribe(() => (spawned++, seen.add(storage.getStore())));
  pool.events$.subscribe(() => seen.add(storage.getStore()));
  storage.run('starter', () => pool.start());
  await storage.run('caller', async () => {
    await Promise.all(range(3).map(() => pool.request('pid')));
    await pool.restart();
    await rejection(pool.request('die'));
    process.kill(await pool.request('pid'), 'SIGKILL');
    await until(() => spawned === 5);
  });
  assert.deepEqual([...seen], ['starter']);
});

test.run();
