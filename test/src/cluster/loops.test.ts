// Several loops of one name in one process are as much a cluster as several processes are.
import { CronLoop, delay, PeriodicLoop } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, rejection, until } from '../../support/harness.js';
import { begin, cancelled, clusterSuite } from './setup.js';

const test = clusterSuite('loops in a cluster');
const NOON = Date.UTC(2030, 0, 1, 12);
const MINUTE = 60_000;
const minuteOf = (time) => (time - NOON) / MINUTE;

/** Loops of one name on virtual clocks. `ran` lists the minutes after noon of their slots. */
async function world(start) {
  const server = await start();
  const ran = [];
  const clockAt = (minute) => new VirtualClock(new Date(NOON + minute * MINUTE));
  const shared = clockAt(0.5);
  /** Waits until the record has reached a minute and nobody has the job. */
  const reached = (minute) =>
    until(async () => {
      const last = await server.field('job', 'last');
      return minuteOf(Number(last)) >= minute && (await server.isFree('job'));
    }, `minute ${minute}`);
  const add = ({ expression = '* * * * *', work = () => {}, clock = shared, ...options } = {}) => {
    const callback = (loop, run) => (ran.push(minuteOf(run.scheduledAt.toMillis())), work(run, loop));
    const cluster = server.cluster({ lockDuration: '1m' });
    return begin(new CronLoop(callback, 'job', expression, { cluster, clock, zone: 'UTC', ...options }));
  };
  const tick = async () => {
    await shared.advance('1m');
    await reached(Math.floor(minuteOf(shared.now())));
  };
  return { server, ran, clock: shared, clockAt, add, reached, tick };
}

for (const [missed, expected] of [
  ['skip', []],
  ['once', [55]],
  ['all', [10, 15, 20, 25, 30, 35, 40, 45, 50, 55]],
]) {
  test(`after ten slots with every process down, missed: '${missed}' runs ${expected.length}`, async (start) => {
    const { ran, clock, add, reached } = await world(start);
    const options = { expression: '*/5 * * * *', missed };
    const first = add(options);
    await reached(0);
    await clock.advance('5m');
    await reached(5);
    await first.loop.stop();
    await clock.advance('52m');
    const members = [add(options), add(options), add(options)];
    await reached(55);
    await clock.advance('3m');
    await reached(60);
    assert.deepEqual(ran, [5, ...expected, 60]);
    const skipped = members.flatMap((member) => member.missed);
    assert.deepEqual(
      skipped.map(([, reason]) => reason),
      Array(10 - expected.length).fill('late'),
    );
  });
}

test('while a deploy changes the expression each slot of either runs once, and then only the new', async (start) => {
  const { ran, clock, add, reached } = await world(start);
  const old = add({ expression: '*/10 * * * *', missed: 'all' });
  await reached(0);
  await clock.advance('9m');
  add({ expression: '*/4 * * * *', missed: 'all' });
  const goTo = async (minute) => {
    await clock.advance(NOON + minute * MINUTE - clock.now());
    await until(() => ran.includes(minute));
    await reached(minute);
  };
  for (const minute of [10, 12, 16, 20]) await goTo(minute);
  await old.loop.stop();
  for (const minute of [24, 28, 32]) await goTo(minute);
  assert.deepEqual(ran, [10, 12, 16, 20, 24, 28, 32]);
});

test('a new expression makes up only the slots since the old one was last kept', async (start) => {
  const { ran, clock, add, reached } = await world(start);
  const old = add({ expression: '*/10 * * * *' });
  await reached(0);
  await old.loop.stop();
  await clock.advance('12m');
  add({ missed: 'all' });
  await reached(12);
  assert.deepEqual(ran, [10, 11, 12]);
});

test('a slot runs once though the clocks differ by minutes or are set back', async (start) => {
  const { ran, clockAt, add, reached } = await world(start);
  const [fast, slow] = [clockAt(3.5), clockAt(0.5)];
  const ahead = add({ clock: fast });
  await reached(3);
  const behind = add({ clock: slow });
  for (const minute of [4, 5]) await fast.advance('1m').then(() => reached(minute));
  fast.jump(-2 * MINUTE);
  await fast.advance('2m');
  await ahead.loop.stop();
  for (let step = 0; step < 6; step++) await slow.advance('1m');
  await reached(6);
  assert.deepEqual([ran, behind.missed], [[4, 5, 6], []]);
});

test('hold() takes only this process out, and slots that all were held for are skipped', async (start) => {
  const { ran, clock, add, reached, tick } = await world(start);
  const [a, b] = [add(), add()];
  await reached(0);
  a.loop.hold();
  await tick();
  await tick();
  assert.deepEqual([a.loop.state, a.loop.status().runs, b.loop.status().runs], ['held', 0, 2]);
  await b.loop.stop();
  await clock.advance('2m');
  await a.loop.resume();
  assert.equal(a.loop.status().nextRun.toMillis(), NOON + 5 * MINUTE);
  await tick();
  assert.deepEqual(ran, [1, 2, 5]);
  assert.deepEqual(
    a.missed,
    [3, 4].map((minute) => [NOON + minute * MINUTE, 'held']),
  );
});

test('a hold at any moment of a claim costs the others no slot', async (start) => {
  const { ran, clock, add, reached } = await world(start);
  const [a, b] = [add(), add()];
  await reached(0);
  for (let minute = 1; minute <= 30; minute++) {
    await clock.advance('1m');
    for (let turns = 0; turns < minute; turns++) await new Promise(setImmediate);
    a.loop.hold();
    await reached(minute);
    await a.loop.resume();
  }
  assert.deepEqual([ran.length, a.missed, b.missed], [30, [], []]);
});

test('runNow() and signals run here, after the run elsewhere; a signal that ends the loop does not wait', async (start) => {
  const { clock, add, reached } = await world(start);
  const log = [];
  let finish;
  add({ work: () => new Promise((resolve) => (finish = resolve)).then(() => log.push('slot')) });
  await reached(0);
  await clock.advance('1m');
  await until(() => finish);
  const payload = new Map();
  const [asker, quitter] = [add({ work: (run) => log.push(run.payload) }), add()];
  asker.loop.signal(payload);
  const asked = asker.loop.runNow();
  const dropped = quitter.loop.runNow();
  quitter.loop.signal(true);
  await Promise.all([quitter.loop.join(), dropped, delay(200)]);
  assert.deepEqual([log, asker.loop.status().nextRun.toMillis()], [[], NOON + 2 * MINUTE]);
  finish();
  await asked;
  assert.deepEqual(log, ['slot', payload, undefined]);
  asker.loop.hold();
  await asker.loop.runNow();
  assert.equal(log.length, 4);
});

test('a run that returns true, or fails without onError, ends only its own process and is not repeated', async (start) => {
  const { ran, add, reached, tick } = await world(start);
  const work = ({ scheduledAt }) => {
    if (scheduledAt.minute === 2) throw new Error('broken');
    return scheduledAt.minute === 1;
  };
  const loops = [add({ work }), add({ work }), add({ work })].map(({ loop }) => loop);
  for (const loop of loops) loop.join().catch(() => {});
  await reached(0);
  for (let count = 0; count < 3; count++) await tick();
  await until(() => loops.filter((loop) => loop.isRunning()).length === 1);
  assert.deepEqual(
    [ran, loops.map((loop) => loop.state).sort()],
    [
      [1, 2, 3],
      ['failed', 'paused', 'stopped'],
    ],
  );
});

test('retry, timeout and onError work within one turn', async (start) => {
  const { ran, clock, add, reached } = await world(start);
  const failures = [];
  const options = {
    work: (run) => (run.attempt === 1 ? Promise.reject(new Error('once')) : cancelled(run)),
    retry: { attempts: 2, backoff: '1s' },
    timeout: '5s',
    onError: (error) => failures.push(error.code),
  };
  const members = [add(options), add(options)];
  await reached(0);
  await clock.advance('30s');
  await until(() => members.some(({ errors }) => errors.length > 0));
  await clock.advance('10s');
  await reached(1);
  assert.deepEqual([ran, failures], [[1, 1], ['ERR_TIMEOUT']]);
  assert.deepEqual(
    members.flatMap(({ outcomes }) => outcomes),
    ['failed'],
  );
});

test('a run that ignores its timeout fails its loop and keeps the lock', async (start) => {
  const { server, ran, clock, add, reached } = await world(start);
  const { loop } = add({ work: () => new Promise(() => {}), timeout: '1s' });
  const failure = rejection(loop.join());
  await reached(0);
  await clock.advance('30s');
  await until(() => ran.length === 1);
  await clock.advance('10s');
  assert.equal((await failure).code, 'ERR_TIMEOUT');
  assert.equal(await server.isLocked('job'), true);
});

test('a run cut short by stop() goes on elsewhere from its checkpoint, with no wait for the lock', async (start) => {
  const { ran, clock, add, reached } = await world(start);
  let isSaved, checkpoint;
  const first = add({ work: (run) => run.save({ row: 7 }).then(() => ((isSaved = true), cancelled(run))) });
  await reached(0);
  await clock.advance('1m');
  await until(() => isSaved);
  add({ work: (run) => void (checkpoint = run.checkpoint) });
  const stopped = first.loop.stop();
  await clock.advance('5s');
  await stopped;
  await reached(1);
  assert.deepEqual([ran, checkpoint, first.outcomes], [[1, 1], { row: 7 }, ['cancelled']]);
});

test('a periodic loop begins at once, but only once for the cluster, and resume() runs it unless held', async (start) => {
  const { server, ran, clock, reached, tick } = await world(start);
  const add = (options = {}, name = 'job') => {
    const callback = (_, run) => void ran.push(minuteOf(run.scheduledAt.toMillis()));
    return begin(new PeriodicLoop(callback, name, '1m', { cluster: server.cluster(), clock, ...options }))
      .loop;
  };
  const [loop] = [add(), add()];
  await reached(0);
  add();
  await tick();
  loop.hold();
  await loop.resume();
  await loop.resume();
  await add({ immediate: false }, 'patient').runNow();
  assert.deepEqual(ran, [0, 1, 1.5, 1.5]);
});

test.run();
