// No call waits for something that it need not wait for, or for something that never comes.
import { defineService, RpcClient, UnprocessedCallError } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, rejection, suite, until } from '../../support/harness.js';
import { isAlive, runNode } from '../../support/processes.js';
import { barrier, JOBS, range, startedPool } from './setup.js';

const test = suite('waiting in a pool');

test('a long job that follows tiny ones of another name has no call handed over behind it', async () => {
  const pool = await startedPool();
  for (const long of [barrier(), barrier()]) {
    await Promise.all(range(2000).map(() => pool.request('echo')));
    const calls = [pool.request('block', long.path), ...range(5).map(() => pool.request('echo'))];
    assert.deepEqual(pool.load(), { waiting: 5, running: 1, workers: 1 });
    await long.reached();
    const reachedAt = performance.now();
    await until(() => performance.now() - reachedAt > 20);
    long.open();
    await Promise.all(calls);
  }
});

test('each waiting call times out at its own deadline, whatever the timeouts around it', async () => {
  const clock = new VirtualClock();
  const pool = await startedPool({ clock, timeout: null });
  const [long, controller, seen] = [barrier(), new AbortController(), []];
  const first = pool.request('block', long.path);
  const began = clock.monotonic();
  const ask = (timeout, signal?) =>
    pool.request('pid', 0, { timeout, signal }).catch(() => seen.push([timeout, clock.monotonic() - began]));
  const calls = [
    ask(100, controller.signal),
    ...[300, null, 200, 300, 500, 400].map((timeout) => ask(timeout)),
  ];
  controller.abort();
  await clock.advance(600);
  long.open();
  await Promise.all([first, ...calls]);
  assert.deepEqual(seen, [[100, 0], ...[200, 300, 300, 400, 500].map((timeout) => [timeout, timeout])]);
});

test('during restart() the successor takes calls while the old worker ends a long one', async () => {
  const pool = await startedPool();
  const old = await pool.request('pid');
  const long = pool.request('await');
  await until(() => pool.begun === 1);
  const restarted = pool.restart();
  await until(async () => (await pool.request('pid')) !== old);
  assert.deepEqual([pool.status().ready, pool.load()], [true, { waiting: 0, running: 1, workers: 1 }]);
  process.kill(old, 'SIGUSR2');
  assert.deepEqual([await long, await restarted, isAlive(old), pool.errors], [old, undefined, false, []]);
});

test('a stop in mid-restart has the successor serve the queue', async () => {
  const pool = await startedPool({ concurrency: 1 });
  const old = await pool.request('pid');
  const [first, second] = [barrier(), barrier()];
  const calls = [first, second].map(({ path }) => pool.request('block', path));
  calls.push(pool.request('pid'));
  const restarted = rejection(pool.restart());
  await second.reached();
  const stopped = pool.stop({ grace: '60s' });
  first.open();
  await until(() => !isAlive(old) && pool.sessions.length === 1);
  second.open();
  const [, successor, last] = await Promise.all([...calls, stopped]);
  assert.deepEqual([last, (await restarted).code], [successor, 'ERR_STOPPING']);
});

test('a recycled worker whose calls await is followed at once, but a place has two workers at most', async () => {
  const pool = await startedPool({ recycle: { calls: 1 } });
  const calls = [pool.request('await'), pool.request('await'), pool.request('pid')];
  await until(() => pool.begun === 2);
  await pool.sessions[1].request('pid');
  const pids = pool.sessions.map(({ pid }) => pid);
  assert.deepEqual([pids.length, pool.load()], [2, { waiting: 1, running: 2, workers: 0 }]);
  process.kill(pids[0], 'SIGUSR2');
  assert.ok(!pids.includes(await calls[2]));
  process.kill(pids[1], 'SIGUSR2');
  assert.deepEqual(await Promise.all(calls.slice(0, 2)), pids);
});

test("recycling fails no call from the parent's handler while another worker can come", async () => {
  const pool = await startedPool({ recycle: { calls: 1 } });
  pool.onRequest('question', (depth) =>
    (depth > 1 ? pool.request('ask', depth - 1) : pool.request('echo', 'done')).catch(({ code }) => code),
  );
  assert.equal(await pool.request('ask', 1), 'done');
  assert.equal(await pool.request('ask', 2), 'ERR_POOL_DEADLOCK');
});

test("the parent's handler can await a broadcast while calls wait for the worker that asked", async () => {
  const pool = await startedPool({ concurrency: 1 });
  pool.onRequest('question', () => pool.broadcast('set', 7));
  assert.deepEqual(await Promise.all([pool.request('ask'), pool.request('get')]), [1, 0]);
  assert.equal(await pool.request('get'), 7);
});

test('a service call that is tried again after the stop is refused', async () => {
  const clock = new VirtualClock();
  const pool = await startedPool({ concurrency: 1 });
  const client = new RpcClient(pool, { clock, timeout: null });
  const call = rejection(client.createProxy(defineService<any>('Jobs', ['later'])).later());
  await pool.request('pid');
  await pool.stop();
  await clock.advance('1s');
  assert.ok((await call) instanceof UnprocessedCallError);
});

test('a backlog from before a crash does not count against maxWaiting', async () => {
  const clock = new VirtualClock();
  const pool = await startedPool({ clock, concurrency: 1, maxWaiting: 2, restart: { backoff: 100 } });
  const [crash, ...calls] = ['die', 'pid', 'pid', 'pid'].map((name) => pool.request(name));
  await rejection(crash);
  await until(() => pool.errors.length === 1);
  calls.push(pool.request('pid'), pool.request('pid'));
  assert.match((await rejection(pool.request('pid'))).message, /maxWaiting/);
  await clock.advance(100);
  assert.equal(new Set(await Promise.all(calls)).size, 1);
});

test('a worker that is stuck in a cancelled call is reported, as after a timeout', async () => {
  const clock = new VirtualClock();
  const pool = await startedPool({ clock });
  const [long, controller] = [barrier(), new AbortController()];
  const call = rejection(pool.request('block', long.path, { signal: controller.signal }));
  await long.reached();
  controller.abort();
  await call;
  await clock.advance('2s');
  assert.deepEqual(
    pool.errors.map(({ error }) => error.code),
    ['ERR_POOL_STUCK'],
  );
  long.open();
});

test('with unref, calls that have no timeout keep the process alive while no worker is up', async () => {
  const code = `import { WorkerPool } from 'loopwire';
    const pool = new WorkerPool(new URL(${JSON.stringify(JOBS)}), { size: 1, unref: true, runTimeout: '1m' });
    const results = await Promise.allSettled([pool.request('die'), pool.request('pid')]);
    console.log(results.map(({ status }) => status).join());`;
  const run = runNode(['--input-type=module', '-e', code]);
  assert.deepEqual([await run.ended, run.stdout], [0, 'rejected,fulfilled\n']);
});

test("a refused call's error does not keep its value in memory", async () => {
  const pool = await startedPool({ maxQueue: 0 });
  const long = barrier();
  const first = pool.request('block', long.path);
  const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed);
  const [text, before] = ['x'.repeat(2 ** 20), heap()];
  const errors = await Promise.all(range(40).map(() => rejection(pool.request('echo', text))));
  const grown = heap() - before;
  long.open();
  await first;
  assert.ok(grown < 10 * 2 ** 20, `${grown} bytes are kept`);
  assert.ok(errors.every(({ code }) => code === 'ERR_QUEUE_FULL'));
});

test.run();
