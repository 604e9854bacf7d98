import { CronLoop, Loop, LoopGroup, LoopSet, PeriodicLoop, delay, performRun } from 'loopwire';
import { assert, suite } from '../../support/harness.js';
import { collect, loopOf, memoryStore, ofType, started, virtualClock } from '../support.js';

const test = suite('runsAtOnce');

/** Jobs that take `ms`, and a log of when each began. */
function world(ms = 1000) {
  const clock = virtualClock();
  const log = [];
  const work = async (loop, run) => {
    log.push(`${loop.name}${run.payload ?? ''}@${clock.monotonic() / 1000}`);
    await delay(ms, { clock, signal: run.cancellation });
  };
  const job = (name, options = {}) => new PeriodicLoop(work, name, '1d', { clock, ...options });
  const group = (runsAtOnce, ...loops) => new LoopGroup(loops, { clock, runsAtOnce, grace: 0 });
  return { clock, log, work, job, group };
}

test('runs are admitted in order, and the wait counts towards no timeout', async () => {
  const { clock, log, job } = world();
  const set = started(new LoopSet({ clock, runsAtOnce: 2 }));
  const jobs = [...'abcde'].map((name) => set.add(job(name, { timeout: 1500 })));
  await clock.advance(1);
  assert.deepEqual(
    [jobs[4].state, jobs[4].status().queued, 'queued' in jobs[0].status()],
    ['paused', true, false],
  );
  await clock.advance('5s');
  assert.deepEqual([log, set.size], [['a@0', 'b@0', 'c@1', 'd@1', 'e@2'], 5]);
});

test('limits nest, and a run that waits for an inner one holds no place in the outer', async () => {
  const { clock, log, job, group } = world();
  started(group(2, group(1, job('a'), job('b'), job('c')), job('x'), job('y'), job('z')));
  await clock.advance('5s');
  assert.deepEqual(log, ['a@0', 'x@0', 'b@1', 'y@1', 'c@2', 'z@2']);
});

test('a slot is not late for its wait, and those that pass meanwhile are missed as busy', async () => {
  const { clock, job, group } = world(150_000);
  const slots = [];
  const note = (_, run) => void slots.push(run.scheduledAt.minute);
  const cron = new CronLoop(note, 'cron', '* * * * *', { clock, missed: 'skip', zone: 'UTC' });
  const events = collect(cron.events$);
  started(group(1, job('a'), job('b'), cron));
  await clock.advance('6m');
  const missed = ofType(events, 'missed').map(({ scheduledAt, reason }) => `${scheduledAt.minute} ${reason}`);
  assert.deepEqual(
    [slots, missed],
    [
      [1, 5, 6],
      ['2 busy', '3 busy', '4 busy'],
    ],
  );
});

test('a slot that a stop finds waiting is made up by the next start', async () => {
  const { clock, log, work, job, group } = world(90_000);
  const cron = new CronLoop(work, 'cron', '1 * * * *', {
    clock,
    store: memoryStore(),
    zone: 'UTC',
    grace: 0,
  });
  const app = started(group(1, job('a'), cron));
  await clock.advance('70s');
  await Promise.all([app.stop(), clock.advance(0)]);
  cron.start();
  await clock.advance('2m');
  await cron.stop();
  assert.deepEqual(log, ['a@0', 'cron@70']);
});

test('a loop that is held or removed leaves the queue', async () => {
  const { clock, log, job, group } = world();
  const [b, c] = [job('b'), job('c')];
  const app = started(group(1, job('a'), b, c, job('d')));
  b.hold();
  await app.remove(c);
  await clock.advance(1500);
  assert.deepEqual([b.state, b.status().queued], ['held', undefined]);
  void b.resume();
  await clock.advance('5s');
  assert.deepEqual(log, ['a@0', 'd@1', 'b@2']);
});

test('signals and resumes wait for a place, one run of a loop at a time', async () => {
  const { clock, log, job, group } = world();
  const [a, b] = [job('a', { immediate: false }), job('b', { immediate: false })];
  started(group(1, a, b));
  a.signal(1);
  a.signal(2);
  void b.resume();
  await clock.advance('5s');
  assert.deepEqual(log, ['a1@0', 'b@1', 'a2@2']);
});

test('a backoff frees the place', async () => {
  const { clock, log, work, job, group } = world();
  const flaky = (loop, run) => (run.attempt === 1 ? Promise.reject(new Error('once')) : work(loop, run));
  const a = new PeriodicLoop(flaky, 'a', '1d', { clock, retry: { attempts: 2, backoff: 100 } });
  collect(started(group(1, a, job('b'), job('c'))).events$);
  await clock.advance(500);
  assert.deepEqual([a.state, a.status().queued], ['paused', true]);
  await clock.advance('5s');
  assert.deepEqual(log, ['b@0', 'c@1', 'a@2']);
});

for (const askAt of [50, 500]) {
  test(`a run may await the runNow() of a loop that waits for its place, at ${askAt} ms`, async () => {
    const { clock, log, work, job, group } = world();
    const flaky = (loop, run) =>
      run.count + run.attempt === 2 ? Promise.reject(new Error()) : work(loop, run);
    const retrying = new PeriodicLoop(flaky, 'r', '1d', { clock, retry: { attempts: 2, backoff: 200 } });
    const queued = job('q');
    const ask = async () => {
      await delay(askAt, { clock });
      await retrying.runNow();
      await queued.runNow();
      log.push('asked');
    };
    collect(started(group(1, retrying, new PeriodicLoop(ask, 'asker', '1d', { clock }), queued)).events$);
    await clock.advance('9s');
    assert.deepEqual(
      log.map((entry) => entry.split('@')[0]),
      ['r', 'r', 'q', 'asked'],
    );
  });
}

test("a subclass's runs take places too", async () => {
  const { clock, log, work, job, group } = world();
  const bot = loopOf(Loop, (loop) => performRun(loop, work), { name: 'bot', clock });
  started(group(1, job('a'), bot));
  await clock.advance(1);
  assert.deepEqual([bot.state, bot.status().queued], ['paused', true]);
  await clock.advance('5s');
  assert.deepEqual(log, ['a@0', 'bot@1']);
});

test('10,000 loops each run once, and never more than the limit together', async () => {
  let [running, most, runs] = [0, 0, 0];
  const set = started(new LoopSet({ runsAtOnce: 7 }));
  await new Promise((resolve) => {
    const work = async () => {
      most = Math.max(most, ++running);
      await new Promise(setImmediate);
      running--;
      if (++runs === 10_000) resolve(0);
    };
    for (let n = 0; n < 10_000; n++) set.add(new PeriodicLoop(work, `tenant-${n}`, '1d'));
  });
  assert.deepEqual([most, set.loops.every((loop) => loop.status().runs === 1)], [7, true]);
});

test('a limit that is no count is refused', () => {
  for (const runsAtOnce of [0, 1.5, '4']) {
    assert.throws(() => new LoopSet({ runsAtOnce }), /runsAtOnce must be a whole number of at least 1/);
    assert.throws(() => new LoopGroup([], { runsAtOnce }), /runsAtOnce/);
  }
});

test.run();
