import { AsyncLocalStorage } from 'node:async_hooks';
import {
  defineService,
  RpcClient,
  TimeoutError,
  UnprocessedCallError,
  whenReady,
  WorkerPool,
} from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, rejection, suite, until } from '../../support/harness.js';
import { runNode } from '../../support/processes.js';
import { barrier, FOREIGN, jobPool, JOBS, range, startedPool } from './setup.js';

const test = suite("a pool's queue");
const Jobs = defineService<any>('Jobs', ['note', 'block']);

test('calls wait in the pool in order, with the value that they had, and a client shares the queue', async () => {
  const pool = await startedPool();
  const jobs: any = new RpcClient(pool).createProxy(Jobs);
  const long = barrier();
  const [value, small, large] = [{ n: 0 }, Buffer.alloc(8, 1), Buffer.alloc(2 ** 20, 1)];
  const calls = [pool.request('block', long.path)];
  for (; value.n < 6; value.n++) calls.push(value.n % 2 ? jobs.note(value) : pool.request('note', value));
  const echoes = [small, large].map((bytes) => pool.request('echo', bytes));
  small.fill(2);
  large.fill(2);
  await long.reached();
  assert.deepEqual(pool.load(), { waiting: 8, running: 1, workers: 1 });
  long.open();
  await Promise.all(calls);
  assert.deepEqual(
    await pool.request('log'),
    range(6).map((n) => ({ n })),
  );
  for (const echo of await Promise.all(echoes)) assert.ok(echo.every((byte) => byte === 1));
  assert.deepEqual(pool.load(), { waiting: 0, running: 0, workers: 1 });
});

test('a call that is given up in the queue never runs, and its error says so', async () => {
  const clock = new VirtualClock();
  const pool = await startedPool({ clock, timeout: '1s' });
  const [long, controller] = [barrier(), new AbortController()];
  const first = pool.request('block', long.path, { timeout: null });
  const calls = [
    pool.request('note', 1),
    (new RpcClient(pool).createProxy(Jobs) as any).note(2),
    pool.request('note', 3, { signal: controller.signal }),
  ].map(rejection);
  controller.abort();
  await clock.advance('1s');
  const [plain, proxied, cancelled] = await Promise.all(calls);
  assert.ok(plain instanceof TimeoutError && proxied instanceof UnprocessedCallError);
  assert.match(plain.message, /did not run/);
  assert.equal(cancelled.code, 'ERR_CANCELLED');
  long.open();
  await first;
  assert.deepEqual(await pool.request('log'), []);
});

for (const name of ['block', 'block async', 'block after an await', 'block after a turn']) {
  test(`short jobs do not wait behind a long one while another worker is free: ${name}`, async () => {
    const pool = await startedPool({ size: 2 });
    const long = barrier();
    const slow = pool.request(name, long.path);
    const pids = new Set(await Promise.all(range(50).map(() => pool.request('pid'))));
    long.open();
    assert.deepEqual([pids.size, pids.has(await slow)], [1, false]);
  });
}

test('calls that were handed over in a batch are taken back when the worker turns out to be slow', async () => {
  const clock = new VirtualClock();
  const pool = await startedPool({ clock, timeout: null });
  let first, second, calls;
  // On a loaded machine tiny calls can look slow, and are then not batched.
  for (;;) {
    [first, second] = [barrier(), barrier()];
    await Promise.all(range(2000).map(() => pool.request('any', ['echo'])));
    calls = [first, second].map(({ path }) => pool.request('any', ['block', path]));
    calls.push(...range(5).map((n) => pool.request('any', ['note', n])));
    if (pool.load().running === 7) break;
    for (const { open } of [first, second]) open();
    await Promise.all(calls);
  }
  await first.reached();
  await clock.advance(100);
  first.open();
  await second.reached();
  await until(() => pool.load().waiting === 5);
  second.open();
  await Promise.all(calls);
  assert.deepEqual((await pool.request('log')).slice(-5), range(5));
});

test('handlers that await overlap, up to the limit of the worker or the concurrency', async () => {
  const env = { ...process.env, MAX_RUNNING: '40' };
  for (const [options, most] of [
    [{ env }, 40],
    [{ concurrency: 3 }, 3],
  ] as any) {
    const pool = await startedPool(options);
    const calls = range(most + 2).map(() => pool.request('await'));
    await until(() => pool.begun === most);
    assert.deepEqual(pool.load(), { waiting: 2, running: most, workers: 1 });
    process.kill(pool.sessions[0].pid, 'SIGUSR2');
    await until(() => pool.begun === most + 2);
    process.kill(pool.sessions[0].pid, 'SIGUSR2');
    await Promise.all(calls);
  }
});

test('a crash among computing jobs fails only the call that caused it', async () => {
  for (const options of [{}, { concurrency: 1 }]) {
    const pool = await startedPool({ restart: { backoff: 0 }, ...options });
    const calls = range(9).map((n) => pool.request(n === 4 ? 'die' : 'compute', 15));
    const failed = (await Promise.allSettled(calls)).flatMap(({ status }, n) =>
      status === 'rejected' ? [n] : [],
    );
    assert.deepEqual([failed, pool.errors.map(({ loop }) => loop.name)], [[4], ['worker-1']]);
    assert.deepEqual([...new Set(pool.events.map(({ loop }) => loop.name))], ['WorkerPool', 'worker-1']);
    assert.equal(pool.events.filter(({ loop, state }) => loop.name === 'WorkerPool' && state).length, 1);
  }
});

test('past maxQueue a call is refused and no other is harmed, and a burst of bytes kills no worker', async () => {
  const pool = await startedPool({ maxQueue: 2 });
  const long = barrier();
  const calls = [pool.request('block', long.path), pool.request('pid'), pool.request('pid')];
  const error = await rejection(pool.request('pid'));
  assert.deepEqual([error.code, /maxQueue/.test(error.message)], ['ERR_QUEUE_FULL', true]);
  long.open();
  assert.equal(new Set(await Promise.all(calls)).size, 1);

  const small = await startedPool({ limits: { outboxBytes: 2 ** 22 } });
  const pids = await Promise.all(range(30).map(() => small.request('pid', Buffer.alloc(2 ** 20))));
  assert.deepEqual([new Set(pids).size, small.errors], [1, []]);
});

test('calls for which a worker has a free place do not count for maxQueue', async () => {
  const pool = await startedPool({ size: 2, concurrency: 10, maxQueue: 3 });
  for (let burst = 0; burst < 2; burst++) {
    const results = await Promise.all(
      range(25).map((n) => pool.request('echo', n).catch(({ code }) => code)),
    );
    assert.deepEqual(results, [...range(23), 'ERR_QUEUE_FULL', 'ERR_QUEUE_FULL']);
  }
});

test('a broadcast reaches each worker after the calls made before it and before later ones', async () => {
  const pool = await startedPool({ size: 2 });
  const [calls, counts] = [[], []];
  for (const setting of range(4)) {
    counts.push(pool.broadcast('set', setting));
    calls.push(...range(15).map(() => pool.request('get')));
  }
  assert.deepEqual(
    await Promise.all(calls),
    range(60).map((n) => Math.floor(n / 15)),
  );
  assert.deepEqual(await Promise.all(counts), [2, 2, 2, 2]);
});

test('a stop refuses new calls, and serves the queued ones until the grace ends', async () => {
  const pool = jobPool({ size: 2 });
  const calls = range(10).map(() => pool.request('compute', 12));
  const stopped = pool.stop({ grace: '60s' });
  assert.match((await rejection(pool.request('pid'))).message, /stop/);
  await Promise.all([...calls, stopped]);

  const clock = new VirtualClock();
  const stuck = await startedPool({ clock });
  const long = barrier();
  const [running, queued] = [stuck.request('block', long.path), stuck.request('pid')].map(rejection);
  const cut = stuck.stop({ grace: '1s' });
  assert.equal((await rejection(stuck.request('pid'))).written, false);
  await clock.advance('1s');
  assert.deepEqual([(await running).written, (await queued).code], [true, 'ERR_STOPPING']);
  await cut;
});

test("a call from the parent's handler goes first, and rejects at once if no worker could ever take it", async () => {
  for (const options of [{}, { concurrency: 2 }]) {
    const roomy = await startedPool(options);
    roomy.onRequest('question', () => roomy.request('pid'));
    assert.equal(await roomy.request('ask'), roomy.sessions[0].pid);
  }
  const pool = await startedPool({ concurrency: 1 });
  let isOutsideMade = false;
  const asked = new Promise<void>((resolve) =>
    pool.onRequest('question', async () => {
      resolve();
      await until(() => isOutsideMade);
      return (await rejection(pool.request('pid'))).code;
    }),
  );
  const call = pool.request('ask');
  await asked;
  const outside = pool.request('pid');
  isOutsideMade = true;
  assert.deepEqual([await call, await outside], ['ERR_POOL_DEADLOCK', pool.sessions[0].pid]);
});

test('a foreign worker gets its calls at once, unless concurrency is set', async () => {
  for (const [options, running] of [
    [{}, 5],
    [{ concurrency: 2 }, 2],
  ] as any) {
    const pool = await startedPool(options, FOREIGN);
    const controller = new AbortController();
    const calls = range(5).map(() => rejection(pool.request('hang', 0, { signal: controller.signal })));
    assert.deepEqual(pool.load(), { waiting: 5 - running, running, workers: 1 });
    controller.abort();
    await Promise.all(calls);
    assert.equal(Number(await pool.request('pid')), pool.sessions[0].pid);
  }
});

test("callbacks run in their caller's async context, and handlers in the one that added them", async () => {
  const store = new AsyncLocalStorage();
  const pool = jobPool();
  store.run('owner', () => pool.onRequest('question', () => store.getStore()));
  const inEvents = new Set();
  pool.events$.subscribe(() => inEvents.add(store.getStore()));
  for (const caller of ['first', 'second']) {
    const [done, seen] = [barrier(), []];
    done.open();
    await store.run(caller, async () => {
      await pool.request('progress, then block', done.path, {
        onProgress: () => seen.push(store.getStore()),
      });
      seen.push(await pool.request('ask'));
    });
    assert.deepEqual(seen, [caller, caller, 'owner']);
  }
  assert.deepEqual([...inEvents], [undefined]);
});

test('a pool is ready with its first worker, and keeps its workers', async () => {
  const start = barrier();
  const pool = jobPool({ env: { ...process.env, START_GATE: start.path }, startTimeout: '1m' });
  pool.start();
  await start.reached();
  assert.equal(pool.status().ready, false);
  start.open();
  await whenReady(pool);
  assert.match((await rejection(pool.remove(pool.loops.at(-1)))).message, /cannot be removed/);
});

test("a URL is run with this Node's flags, less those that are only for this process", async () => {
  const code = `import { WorkerPool } from 'loopwire';
    const pool = new WorkerPool(new URL(${JSON.stringify(JOBS)}), { size: 1 });
    console.log(JSON.stringify(await pool.request('flags')));
    await pool.stop();`;
  const run = runNode([
    '--input-type',
    'module',
    '--inspect-port=0',
    '--stack-size=900',
    '-e',
    code,
    '--conditions',
    'a',
  ]);
  assert.deepEqual([await run.ended, JSON.parse(run.stdout)], [0, ['--stack-size=900', '--conditions', 'a']]);
  assert.equal(typeof (await jobPool({}, [JOBS.href]).request('pid')), 'number');
  assert.throws(() => new WorkerPool(new URL('data:,1')), /must be a file's/);
});

test('bad options are refused by name', () => {
  for (const [options, pattern] of [
    [{ concurrency: 0 }, /concurrency/],
    [{ runTimeout: 0 }, /runTimeout/],
    [{ runTimeout: 'soon' }, /runTimeout/],
    [{ startTimeout: -1 }, /startTimeout/],
    [{ maxQueue: '5' }, /maxQueue/],
    [{ recycle: { memory: 512 } }, /in bytes/],
    [{ recycle: { call: 5 } }, /no option "call"/],
  ] as any)
    assert.throws(() => new WorkerPool(JOBS, options), pattern);
});

test.run();
