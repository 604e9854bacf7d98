// Loops whose waits end in the same millisecond share a platform timer. None of them may notice.
import { AsyncLocalStorage } from 'node:async_hooks';
import { stat } from 'node:fs/promises';
import FakeTimers from '@sinonjs/fake-timers';
import { PeriodicLoop } from 'loopwire';
import { assert, defer, suite, until } from '../../support/harness.js';
import { runNode } from '../../support/processes.js';
import { collect, raise, started } from '../support.js';

const test = suite('shared timers');
const range = (count) => [...Array(count).keys()];
const platformTimers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
const waiting = (callback, interval, options = {}) =>
  new PeriodicLoop(callback, 'job', interval, { immediate: false, ...options });
/** Starts loops that were made beforehand, so that many begin in one millisecond. */
const startAll = (loops) => loops.map(started);

function block(ms) {
  for (const end = performance.now() + ms; performance.now() < end;);
}

test('loops share platform timers, and the last to stop clears them', async () => {
  const before = platformTimers();
  const loops = startAll(range(2000).map(() => waiting(assert.fail, '1h')));
  assert.ok(platformTimers() - before < 1000, `${platformTimers() - before} timers`);
  await Promise.all(loops.slice(1).map((loop) => loop.stop()));
  assert.equal(platformTimers(), before + 1);
  await loops[0].stop();
  assert.equal(platformTimers(), before);
});

test('each loop keeps the context of its own start, and ticks keep their order', async () => {
  const storage = new AsyncLocalStorage();
  defer(() => storage.disable());
  const seen = [];
  const loops = range(50).map((index) =>
    waiting((_, run) => (seen.push([index, storage.getStore()]), run.count === 3), 5),
  );
  for (const round of ['first', 'second']) {
    loops.forEach((loop, index) =>
      index % 2 ? storage.run(`${round} ${index}`, started, loop) : started(loop),
    );
    await Promise.all(loops.map((loop) => loop.join()));
    const expected = range(50).map((index) => [index, index % 2 ? `${round} ${index}` : undefined]);
    assert.deepEqual(seen.splice(0), [...expected, ...expected, ...expected]);
  }
});

test('after a stall, ticks come in the order of their times', async () => {
  const ran = [];
  const start = (name, interval) => started(waiting(() => !!ran.push(name), interval));
  const loops = [start('first', 10), start('second', 11)];
  block(20);
  loops.push(start('third', 10));
  block(20);
  await Promise.all(loops.map((loop) => loop.join()));
  assert.deepEqual(ran, ['first', 'second', 'third']);
});

test('a loop that throws, or stops or changes its neighbours, touches no other', async () => {
  const ran = [];
  const work = (index) => {
    ran.push(index);
    if (index === 1) throw new Error('boom');
    if (index === 2) {
      loops[3].stop();
      loops[4].reschedule('1h');
      loops[8].stop();
    }
    return true;
  };
  const loops = range(9).map((index) => waiting(() => work(index), 5));
  collect(loops[1].events$);
  startAll(loops)[1]
    .join()
    .catch(() => {});
  await loops[7].join();
  assert.deepEqual(ran, [0, 1, 2, 5, 6, 7]);
});

test('a result that throws when it is looked at fails its own loop, and the rest of the batch runs', async () => {
  const boom = new Error('boom');
  const trapped = new Proxy({}, { get: () => raise(boom) });
  const loops = startAll(range(20).map((index) => waiting(() => (index === 5 ? trapped : true), 5)));
  const ends = await Promise.allSettled(loops.map((loop) => loop.join()));
  assert.deepEqual(
    ends.map((end) => end.reason),
    range(20).map((index) => (index === 5 ? boom : undefined)),
  );
});

test('a slow batch lets I/O run, and each interval still counts from the end of its own run', async () => {
  for (const finish of [() => {}, async () => {}]) {
    let [ran, ranAtAnswer] = [0, undefined];
    const gaps = [];
    const slow = (ended?) => (_, run) => {
      if (ended) return !!gaps.push(performance.now() - ended);
      if (ran++ === 0) stat('.').then(() => (ranAtAnswer = ran));
      // However slow the machine is, the batch lasts until the answer has come, if that can come at all.
      if (ranAtAnswer === undefined || ran < 10) block(5);
      ended = performance.now();
      return finish(run);
    };
    await Promise.all(startAll(range(400).map(() => waiting(slow(), 30))).map((loop) => loop.join()));
    assert.ok(ranAtAnswer < 200, `${ranAtAnswer} runs came before the answer`);
    assert.ok(Math.min(...gaps) > 27, `a gap of ${Math.min(...gaps)} ms`);
  }
});

test('an unref loop keeps no process alive, and does not stop its neighbours from doing so', async () => {
  const program = `
    import { PeriodicLoop } from 'loopwire';
    const make = (unref) => new PeriodicLoop(() => !unref && !console.log('ran'), 'job', 20, { immediate: false, unref });
    [true, true, true, false, true].map(make).forEach((loop) => loop.start());`;
  const run = runNode(['--input-type=module', '-e', program]);
  assert.deepEqual([await run.ended, run.stdout, run.stderr], [0, 'ran\n', '']);
});

test('unref loops that cannot keep up all get their runs, and keep no process alive', async () => {
  const program = `
    import { PeriodicLoop } from 'loopwire';
    const alive = setInterval(() => {}, 1e6);
    const slow = (loop, run) => {
      for (const end = Date.now() + 6; Date.now() < end; );
      if (loop.name === 'c' && run.count === 5) clearInterval(alive);
    };
    for (const name of 'abc') new PeriodicLoop(slow, name, 1, { unref: true }).start();`;
  assert.equal(await runNode(['--input-type=module', '-e', program]).ended, 0);
});

test('fake timers that leave the monotonic clock alone give exact times', async () => {
  const timers = FakeTimers.install({ now: 0, toFake: ['setTimeout', 'clearTimeout', 'Date'] });
  defer(() => timers.uninstall());
  const slots = [];
  const note = (_, run) => void slots.push([+run.scheduledAt, Date.now()]);
  const first = started(waiting(note, '60s'));
  timers.tick(30_000);
  started(waiting(note, '60s'));
  assert.equal(+first.status().nextRun, 60_000);
  timers.tick(60_000);
  assert.deepEqual(slots, [
    [60_000, 60_000],
    [90_000, 90_000],
  ]);
});

test('a frozen Date makes no loop early', async () => {
  const { now } = Date;
  defer(() => (Date.now = now));
  Date.now = () => 0;
  started(waiting(() => true, 60));
  block(40);
  const began = performance.now();
  const late = started(waiting(() => true, 60));
  await until(() => late.state === 'stopped');
  assert.ok(performance.now() - began > 55);
});

test.run();
