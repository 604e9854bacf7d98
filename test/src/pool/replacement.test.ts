import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkHealth } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, rejection, suite, tempDir, until } from '../../support/harness.js';
import { isAlive } from '../../support/processes.js';
import { barrier, FOREIGN, jobPool, range, startedPool } from './setup.js';

const test = suite("replacing a pool's workers");
const messages = (pool) => pool.errors.map(({ loop, error }) => `${loop}: ${error.message}`);

test('runTimeout counts from when a worker gets the call, and its kills use no restarts', async () => {
  const clock = new VirtualClock();
  const pool = await startedPool({ clock, runTimeout: '1m', restart: false });
  const pids = [];
  for (const round of range(2)) {
    const long = barrier();
    pids.push(await pool.request('pid'));
    const call = rejection(pool.request('progress, then block', long.path));
    const next = pool.request('pid');
    await long.reached();
    await clock.advance('1m');
    assert.match((await call).message, /ran past the runTimeout of 60 s/);
    assert.deepEqual([pool.load(), isAlive(pids[round])], [{ waiting: 1, running: 1, workers: 1 }, true]);
    await clock.advance('1s');
    assert.notEqual(await next, pids[round]);
  }
  assert.deepEqual([pids.filter(isAlive), pool.errors.length, pool.state], [[], 2, 'running']);
  assert.match(messages(pool)[0], new RegExp(`^worker-1: .*${pids[0]}.*had not ended 1 s after`));
});

test('with runTimeout a cancellation is enforced, and a handler that obeys it keeps its worker', async () => {
  const clock = new VirtualClock();
  const pool = await startedPool({ clock, runTimeout: '1m' });
  const pid = await pool.request('pid');
  for (const [index, name] of ['obey', 'ignore'].entries()) {
    const controller = new AbortController();
    const call = rejection(pool.request(name, 0, { signal: controller.signal }));
    await until(() => pool.begun === index + 1);
    controller.abort();
    assert.equal((await call).code, 'ERR_CANCELLED');
    if (name === 'obey') await until(() => pool.load().running === 0);
    await clock.advance('1s');
    assert.equal((await pool.request('pid')) === pid, name === 'obey');
  }
});

test('a foreign worker is killed only at the runTimeout', async () => {
  const clock = new VirtualClock();
  const pool = await startedPool({ clock, runTimeout: '10s' }, FOREIGN);
  const pid = await pool.request('pid');
  for (const timeout of ['1s', null]) {
    const call = rejection(pool.request('hang', 0, { timeout }));
    await clock.advance('10s');
    assert.equal((await call).code, 'ERR_TIMEOUT');
    assert.equal((await pool.request('pid')) === pid, timeout !== null);
  }
});

test('a worker is recycled after so many calls or so much memory, and no call fails', async () => {
  const pool = jobPool({ recycle: { calls: 4 }, restart: false, maxWaiting: 12 });
  const calls = Promise.all(range(12).map(() => pool.request('pid')));
  await pool.stop({ grace: '60s' });
  const pids = await calls;
  assert.deepEqual(
    pids,
    range(12).map((n) => pids[n - (n % 4)]),
  );
  assert.deepEqual([new Set(pids).size, pids.filter(isAlive), pool.errors], [3, [], []]);

  const growing = await startedPool({ recycle: { memory: 150 * 2 ** 20 }, restart: false, maxWaiting: 0 });
  const first = await growing.request('pid');
  assert.equal(await growing.request('grow'), first);
  assert.notEqual(await growing.request('pid'), first);
  await until(() => !isAlive(first));
  assert.deepEqual([growing.errors, growing.status().ready], [[], true]);
});

test('with startTimeout a worker gets no call until it has answered, and fails if that takes longer', async () => {
  const [clock, start] = [new VirtualClock(), barrier()];
  const env = { ...process.env, START_GATE: start.path };
  const pool = jobPool({ clock, env, startTimeout: '20s', timeout: null, restart: { backoff: 0 } });
  const call = pool.request('pid');
  await clock.advance('19s');
  assert.deepEqual(pool.load(), { waiting: 1, running: 0, workers: 0 });
  await clock.advance('1s');
  await until(() => pool.errors.length > 0);
  start.open();
  await clock.advance(0);
  assert.equal(await call, pool.sessions[0].pid);
  assert.match(messages(pool).join(), /^worker-1: [^,]*startTimeout of 20 s\.$/);
});

test('no heartbeat begins before a slow worker has answered, and a kill by one is a single event', async () => {
  const [clock, start, long] = [new VirtualClock(), barrier(), barrier()];
  const env = { ...process.env, START_GATE: start.path };
  const pool = jobPool({ clock, env, timeout: null, heartbeat: { interval: '1s', timeout: '2s' } });
  const call = pool.request('pid');
  await clock.advance('50s');
  start.open();
  assert.deepEqual([await call, pool.errors], [pool.sessions[0].pid, []]);
  const lost = rejection(pool.request('block', long.path));
  await long.reached();
  await clock.advance('3s');
  await lost;
  await until(() => pool.events.some(({ type }) => type === 'restart'));
  assert.match(messages(pool).join(), /^worker-1: [^,]*no sign of life for 2 s after a heartbeat\.$/);
});

test('restart() keeps a good worker while its slow successor has not answered, and when that fails', async () => {
  const [clock, start, poison] = [new VirtualClock(), barrier(), join(tempDir(), 'poison')];
  const env: any = { ...process.env, POISON: poison };
  const pool = await startedPool({ clock, env, timeout: null });
  const old = await pool.request('pid');
  env.START_GATE = start.path;
  writeFileSync(poison, '');
  const restarted = rejection(pool.restart());
  await start.reached();
  await clock.advance('50s');
  assert.equal(await pool.request('pid'), old);
  start.open();
  assert.deepEqual([(await restarted).exitCode, await pool.request('pid')], [3, old]);
});

test('a pool whose workers are all stuck says so once, and kills nobody', async () => {
  const clock = new VirtualClock();
  const pool = await startedPool({ clock, size: 2, timeout: '1s' });
  const long = barrier();
  for (const count of [0, 1, 1]) {
    const call = rejection(pool.request('block', long.path));
    await long.reached();
    await clock.advance('5s');
    assert.deepEqual([(await call).code, pool.errors.length], ['ERR_TIMEOUT', count]);
  }
  assert.match(
    messages(pool)[0],
    /^WorkerPool: .*worker-1 \(pid \d+\), worker-2 .*runTimeout or a heartbeat/,
  );
  assert.equal(checkHealth(pool).live, false);
  long.open();
  await pool.request('pid');
  assert.deepEqual([checkHealth(pool).live, pool.errors.length], [true, 1]);
});

test('so does one whose slots are all taken by handlers that ignore their cancellation', async () => {
  const clock = new VirtualClock();
  const pool = await startedPool({
    clock,
    concurrency: 1,
    timeout: '1s',
    heartbeat: { interval: '1h', timeout: '1s' },
  });
  const call = rejection(pool.request('ignore'));
  await until(() => pool.begun === 1);
  await clock.advance('2s');
  assert.deepEqual(
    [(await call).code, pool.errors.map(({ error }) => error.code)],
    ['ERR_TIMEOUT', ['ERR_POOL_STUCK']],
  );
});

test.run();
