import { rmSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { CancelledError, TimeoutError, WorkerPool } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, defer, rejection, suite, takeStrayErrors, tempDir, until } from '../../support/harness.js';
import { fixture, isAlive } from '../../support/processes.js';
import { gate } from '../session/setup.js';
import { createClient } from '../rpc/setup.js';

const test = suite('worker pools');

function createPool(options = {}, command = process.execPath, args?) {
  const poison = join(tempDir(), 'poison');
  const pool = new WorkerPool(command, args ?? [fixture(import.meta.url, 'worker'), poison], {
    size: 2,
    ...options,
  });
  const events = [];
  const waiters = [];
  pool.events$.subscribe(
    (event) => (events.push(event), event.type === 'restart' && waiters.shift()?.(event)),
  );
  defer(() => pool.stop());
  return Object.assign(pool, {
    poison,
    pids: () => pool.sessions.map(({ pid }) => pid).sort(),
    of: (type) => events.filter((event) => event.type === type),
    nextRestart: () => new Promise<any>((resolve) => waiters.push(resolve)),
  });
}

async function allUp(pool, size = 2) {
  const seen = new Set();
  await until(async () => seen.add(await pool.request('pid')).size === size);
}

test('calls go to the least busy worker, and workers can call back', async () => {
  const pool = createPool();
  await allUp(pool);
  const [asked, answer] = [gate(), gate()];
  pool.onRequest('question', (pid) => (asked.resolve(pid), answer));
  const slow = pool.request('ask');
  const busy = await asked;
  for (let count = 0; count < 6; count++) assert.notEqual(await pool.request('pid'), busy);
  answer.resolve(42);
  assert.equal(await slow, 42);

  const greeted = [];
  pool.onMessage('hi', (pid) => greeted.push(pid));
  assert.equal(await pool.broadcast('hello'), 2);
  await until(() => greeted.length === 2);
  assert.deepEqual(greeted.sort(), pool.pids());
  assert.ok(greeted.includes(await createClient(pool).job.run()));
});

test('calls made at the start are shared, and stop() lets calls in flight finish', async () => {
  const pool = createPool();
  const [both, answer] = [gate(), gate()];
  const pids = new Set();
  pool.onRequest('question', (pid) => (pids.add(pid).size === 2 && both.resolve(), answer));
  const calls = Array.from({ length: 10 }, () => pool.request('ask'));
  await both;
  const stopped = pool.stop();
  answer.resolve('done');
  assert.deepEqual(await Promise.all(calls), Array(10).fill('done'));
  await stopped;
  assert.deepEqual([[...pids].filter(isAlive), pool.state, pool.of('error')], [[], 'stopped', []]);
  assert.equal((await rejection(pool.request('pid'))).code, 'ERR_STOPPING');
});

test('the size defaults to the number of cores, and bad options are refused', async () => {
  const pool = createPool({ size: undefined, grace: 0 }, 'cat', []);
  pool.start();
  assert.equal(pool.sessions.length, availableParallelism());
  assert.throws(() => new WorkerPool('node', [], { size: 0 }), /size of a pool/);
  assert.throws(() => new WorkerPool('node', [], { size: Infinity }), /finite/);
  assert.throws(() => new WorkerPool('node', [], { heartbeat: { interval: '1s' } }), /heartbeat.timeout/);
});

test('a worker that dies again and again backs off, then fails the pool with its exit code and stderr', async () => {
  const clock = new VirtualClock();
  const pool = createPool({ size: 1, clock, timeout: null, restart: { max: 3, backoff: '1s' } });
  pool.start();
  const failure = rejection(pool.join());
  for (let attempt = 1; attempt <= 4; attempt++) {
    await pool.request('pid');
    pool.sessions[0].output$.subscribe();
    await clock.advance('3s');
    const restart = pool.nextRestart();
    assert.equal((await rejection(pool.request('die'))).exitCode, 7);
    if (attempt === 4) break;
    const { delay } = await restart;
    assert.ok(delay >= 250 * 2 ** attempt && delay <= 500 * 2 ** attempt, `waited ${delay} ms`);
    await clock.advance(delay - 1);
    assert.equal(pool.sessions.length, 0);
    await clock.advance(1);
  }
  const error = await failure;
  assert.deepEqual([error.exitCode, error.stderr, pool.state], [7, 'out of luck\n', 'failed']);
  assert.equal((await rejection(pool.request('pid'))).cause, error);
});

test('while no worker is up, calls wait within their timeout and a bounded queue', async () => {
  const clock = new VirtualClock();
  const pool = createPool({ size: 1, clock, maxWaiting: 3, restart: { backoff: '10s' } });
  writeFileSync(pool.poison, '');
  const controller = new AbortController();
  const patient = pool.request('pid');
  const [hasty, cancelled] = [{ timeout: '1s' }, { signal: controller.signal }].map((o) =>
    rejection(pool.request('pid', 0, o)),
  );
  assert.equal((await rejection(pool.request('pid'))).code, 'ERR_QUEUE_FULL');
  pool.sessions[0].output$.subscribe();
  const { delay } = await pool.nextRestart();
  controller.abort();
  rmSync(pool.poison);
  await clock.advance(delay);
  assert.deepEqual(
    [(await hasty).constructor, (await cancelled).constructor],
    [TimeoutError, CancelledError],
  );
  assert.equal(await patient, pool.sessions[0].pid);
});

test('a command that does not exist fails the pool at once, with no restarts', async () => {
  const pool = createPool({ size: 3 }, 'no-such-command', []);
  const call = rejection(pool.request('pid'));
  assert.equal((await rejection(pool.join())).code, 'ERR_SPAWN');
  assert.match((await call).message, /command was not found/);
  assert.deepEqual(pool.of('restart'), []);
});

test('stop() during a spawn or a backoff leaves no child', async () => {
  const spawning = createPool();
  spawning.start();
  const pids = spawning.pids();
  await spawning.stop();
  assert.deepEqual([pids.length, pids.filter(isAlive)], [2, []]);

  const clock = new VirtualClock();
  const pool = createPool({ size: 1, clock }, 'false', []);
  const call = rejection(pool.request('pid'));
  await pool.nextRestart();
  await pool.stop();
  await clock.advance('1m');
  assert.deepEqual([pool.sessions, clock.pendingTimers, (await call).code], [[], 0, 'ERR_STOPPING']);
});

test('a frozen worker is killed and replaced, and one that answers with errors is not', async () => {
  const clock = new VirtualClock();
  const heartbeat = { interval: '10s', timeout: '2s' };
  const pool = createPool({ size: 1, clock, heartbeat, timeout: null });
  const frozen = await pool.request('pid');
  process.kill(frozen, 'SIGSTOP');
  const restart = pool.nextRestart();
  await clock.advance('12s');
  await clock.advance((await restart).delay);
  assert.notEqual(await pool.request('pid'), frozen);
  assert.equal(isAlive(frozen), false);
  assert.match(pool.of('error').at(-1).error.message, /no sign of life for 2 s/);

  const script =
    'while read -r name id; do [ "$name" = Interop-Rpc-Id: ] && printf "Interop-Error: no\\nInterop-Rpc-Id: %s\\n\\n\\n" "$id"; done';
  const foreign = createPool({ size: 1, clock, heartbeat, timeout: null }, 'sh', ['-c', script]);
  await pool.stop();
  for (let beat = 0; beat < 4; beat++)
    await (await rejection(foreign.request('anything')), clock.advance('10s'));
  assert.equal((await rejection(foreign.request('anything'))).message, 'no');
  assert.deepEqual(foreign.of('restart'), []);
});

test('restart() replaces workers one at a time and fails no call', async () => {
  const pool = createPool();
  await allUp(pool);
  const before = pool.pids();
  let isOver = false;
  const earlier = pool.of('state').length;
  const callers = Array.from({ length: 4 }, async () => {
    while (!isOver) await pool.request('pid');
  });
  await pool.restart();
  isOver = true;
  await Promise.all(callers);
  assert.deepEqual([pool.pids().length, before.filter(isAlive), pool.of('error')], [2, [], []]);
  const story = pool
    .of('state')
    .slice(earlier)
    .map(({ loop, state }) => `${loop} ${state}`);
  assert.deepEqual(
    story,
    [1, 2].flatMap((n) => ['stopping', 'stopped', 'running'].map((state) => `worker-${n} ${state}`)),
  );
});

test('restart() stops at a worker that does not come up, and keeps all the old ones', async () => {
  const pool = createPool({ restart: false });
  await allUp(pool);
  const kept = pool.pids();
  pool.sessions$.subscribe((session) => session.output$.subscribe());
  writeFileSync(pool.poison, '');
  assert.match((await rejection(pool.restart())).message, /exited with code 1[^]*bad deploy/);
  await allUp(pool);
  assert.deepEqual([pool.pids(), pool.state], [kept, 'running']);
  await pool.stop();
  assert.equal((await rejection(pool.restart())).code, 'ERR_STOPPING');
});

test('a call that a leaving worker turned away goes to its successor', async () => {
  const pool = createPool({ size: 1, restart: { backoff: 0 } });
  const first = await pool.request('pid');
  const [, second] = await Promise.all([pool.request('leave'), pool.request('pid')]);
  assert.notEqual(second, first);
});

test('restart() does not wait for the events of a worker, whether they are held or being handled', async () => {
  const pool = createPool({ size: 1 });
  const finish = gate();
  defer(finish.resolve);
  pool.onMessage('chat', () => finish);
  for (const prepare of [() => {}, () => pool.hold()]) {
    const old = await pool.request('pid');
    prepare();
    await pool.request('chatter');
    await pool.restart();
    assert.notEqual(await pool.request('pid'), old);
  }
});

test('stop() does not wait for the answer to a ping', async () => {
  const clock = new VirtualClock();
  const pool = createPool({ clock }, process.execPath, ['-e', 'process.stdin.resume()']);
  defer(() => clock.advance('5s'));
  pool.start();
  const ends = pool.sessions.map(({ closed }) => closed);
  void pool.stop();
  await until(() => pool.state === 'stopped');
  assert.deepEqual(await Promise.all(ends), [{ exitCode: 0 }, { exitCode: 0 }]);
});

test('a pool that started itself gives its failure to its callers, and the process goes on', async () => {
  const pool = createPool({ size: 1, restart: false }, 'false', []);
  assert.equal(await pool.broadcast('hello'), 1);
  const error = await rejection(pool.request('pid'));
  assert.deepEqual([error.code, error.cause.exitCode], ['ERR_POOL_FAILED', 1]);
  await until(() => pool.state === 'failed');
  assert.deepEqual(await takeStrayErrors(), []);
});

test('a worker that is blocked on a call that timed out comes last, until it answers again', async () => {
  const clock = new VirtualClock();
  const pool = createPool({ clock, timeout: null });
  await allUp(pool);
  const [frozen, other] = pool.pids();
  process.kill(frozen, 'SIGSTOP');
  defer(() => process.kill(frozen, 'SIGCONT'));
  const calls = [1, 2].map(() => pool.request('pid', 0, { timeout: '1s' }).catch((error) => error.code));
  assert.equal(await Promise.race(calls), other);
  await clock.advance('1s');
  assert.ok((await Promise.all(calls)).includes('ERR_TIMEOUT'));
  const pids = await Promise.all([1, 2, 3, 4].map(() => pool.request('pid')));
  assert.deepEqual(pids, Array(4).fill(other));
  process.kill(frozen, 'SIGCONT');
  await allUp(pool);
});

test('a stop() right after a crash is clean, however soon it comes', async () => {
  await Promise.all(
    Array.from({ length: 8 }, async (_, turns) => {
      const pool = createPool({ size: 1 }, 'sh', ['-c', 'read line; exit 7']);
      pool.start();
      await pool.sessions[0].closed;
      for (let turn = 0; turn < turns; turn++) await undefined;
      await pool.stop();
      assert.equal(pool.state, 'stopped');
    }),
  );
});

test('sessions$ gives each child, and a stop in mid-restart leaves none', async () => {
  const pool = createPool({ size: 1 });
  assert.equal((await rejection(pool.restart())).code, 'ERR_NOT_RUNNING');
  const [pids, second] = [[], gate()];
  pool.sessions$.subscribe(({ pid }) => pids.push(pid) === 2 && second.resolve());
  await pool.request('pid');
  const restarted = rejection(pool.restart());
  await second;
  await pool.stop();
  assert.deepEqual([(await restarted).code, pids.filter(isAlive)], ['ERR_STOPPING', []]);
});

test.run();
