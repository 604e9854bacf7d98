import {
  CronLoop,
  LoopGroup,
  PeriodicLoop,
  ResumableLoop,
  checkHealth,
  delay,
  forget,
  performRun,
  step,
  suspend,
  unsuspend,
} from 'loopwire';
import { assert, rejection, suite } from '../../support/harness.js';
import { collect, loopOf, memoryStore, ofType, raise, started, virtualClock } from '../support.js';

const test = suite('suspend and forget');

function world() {
  const [clock, store, hours] = [virtualClock(), memoryStore(), []];
  const note = (_, run) => void hours.push(run.payload ?? run.scheduledAt.toUTC().hour);
  const hourly = (name = 'job', options = {}) =>
    new CronLoop(note, name, '0 * * * *', { clock, store, zone: 'UTC', missed: 'all', ...options });
  return { clock, store, hours, note, hourly };
}

test('it outlasts a resume and a restart, is healthy, and skips the slots that passed', async () => {
  const { clock, store, hours, hourly } = world();
  const first = started(hourly());
  await suspend(first, { reason: 'wrong invoices' });
  await first.resume();
  await clock.advance('90m');
  await first.stop();
  await clock.advance('1h');
  const second = started(hourly());
  const events = collect(second.events$);
  await clock.advance('1h');
  const { state, suspension, nextRun } = second.status();
  assert.deepEqual([state, nextRun, suspension.reason], ['held', undefined, 'wrong invoices']);
  assert.equal(suspension.since.toUTC().toISO(), '2025-01-01T00:00:00.000Z');
  assert.deepEqual(checkHealth(second), { live: true, ready: true, problems: [] });
  await unsuspend(second);
  assert.equal(store.records.get('job').suspension, undefined);
  await clock.advance('1h');
  assert.deepEqual([hours, 'suspension' in second.status()], [[4], false]);
  assert.deepEqual(
    ofType(events, 'missed').map(({ reason }) => reason),
    ['held', 'held'],
  );
});

test('runNow() still runs, while signals wait and a hold of its own stays', async () => {
  const { clock, store, hours, note } = world();
  const loop = started(new PeriodicLoop(note, 'job', '1d', { clock, store, immediate: false }));
  await suspend(loop);
  loop.signal('signal');
  await loop.resume();
  await loop.runNow();
  loop.hold();
  await unsuspend(loop);
  await clock.advance('1m');
  assert.deepEqual([loop.state, hours], ['held', [0]]);
  await loop.resume();
  assert.deepEqual(hours, [0, 'signal']);
});

for (const isDown of [false, true]) {
  test(`it ends at until, whose own slot runs, ${isDown ? 'after downtime' : 'in a running loop'}`, async () => {
    const { clock, store, hours, hourly } = world();
    const loop = started(hourly());
    await suspend(loop, { until: '2025-01-01T03:00Z' });
    if (isDown) await loop.stop();
    await clock.advance('250m');
    loop.start();
    await clock.advance(1);
    assert.deepEqual([hours, store.records.get('job').suspension], [[3, 4], undefined]);
  });
}

test('a loop that is not running can be suspended and unsuspended, also as it starts', async () => {
  const { clock, store, hours, hourly } = world();
  const loop = hourly();
  const suspended = suspend(loop);
  started(loop);
  await suspended;
  await clock.advance('90m');
  await loop.stop();
  await clock.advance('2h');
  await unsuspend(loop);
  assert.equal(store.opened.size, 0);
  await clock.advance('1h');
  loop.start();
  await clock.advance(1);
  assert.deepEqual(hours, [4]);
});

test('it takes effect between steps, and the slot goes on after it', async () => {
  const { clock, store } = world();
  const log = [];
  const job = async (_, run) => {
    for (const name of 'abc') await step(run, name, () => delay('1s', { clock }).then(() => log.push(name)));
  };
  const loop = started(new PeriodicLoop(job, 'job', '1d', { clock, store }));
  await clock.advance(500);
  await suspend(loop, { until: new Date(clock.now() + 60_000) });
  await clock.advance('59s');
  assert.deepEqual([loop.state, log], ['held', ['a']]);
  await clock.advance('1m');
  assert.deepEqual(log, ['a', 'b', 'c']);
});

test('on a group it reaches each loop that has a store, a subclass too', async () => {
  const { clock, store, hourly } = world();
  const body = async (loop) => {
    for (;;) await performRun(loop, () => delay(1, { clock, signal: loop.cancellation }), { store });
  };
  const bot = loopOf(ResumableLoop, body, { name: 'bot', clock });
  const loops = [hourly('a'), hourly('plain', { store: undefined }), bot];
  const group = started(new LoopGroup([loops[0], new LoopGroup(loops.slice(1), { clock })], { clock }));
  await clock.advance(0);
  await suspend(group);
  await group.resume();
  await clock.advance(5);
  assert.deepEqual([loops.map(({ state }) => state), bot.status().runs], [['held', 'paused', 'held'], 1]);
  await group.stop();
  group.start();
  await clock.advance(5);
  assert.equal(bot.state, 'held');
  await unsuspend(group);
  await clock.advance(5);
  assert.deepEqual(
    loops.map(({ state }) => state),
    ['paused', 'paused', 'running'],
  );
});

test('bad input, no store or a failed write rejects, and changes nothing', async () => {
  const { clock, store, hours, hourly } = world();
  const loop = started(hourly());
  await assert.rejects(suspend(loop, { until: '2024-12-31T00:00Z' }), /which has passed/);
  await assert.rejects(suspend(loop, { until: '1h' }), /is not a time/);
  await assert.rejects(suspend(loop, { reason: 5 }), /must be text/);
  await assert.rejects(suspend(loop, { reason: 'x'.repeat(1001) }), /limit is 1000/);
  await assert.rejects(suspend(loop, { for: '1h' }), /no option "for"/);
  for (const call of [suspend, unsuspend, forget]) {
    await assert.rejects(call('job'), /takes a loop/);
    assert.equal(
      (await rejection(call(new LoopGroup([hourly('x', { store: undefined })])))).code,
      'ERR_NO_STORE',
    );
  }
  await clock.advance(1);
  store.beforeSave = () => raise(new Error('disk full'));
  await assert.rejects(suspend(loop), /disk full/);
  store.beforeSave = () => {};
  await clock.advance('1h');
  assert.deepEqual(hours, [1]);
});

for (const canDelete of [true, false]) {
  test(`forget lets a later loop start afresh, with a store that ${canDelete ? 'can' : 'cannot'} delete`, async () => {
    const { clock, store } = world();
    if (canDelete) store.delete = async (name) => void store.records.delete(name);
    const seen = [];
    const make = () =>
      new PeriodicLoop((_, run) => (seen.push(run.checkpoint), run.save('old')), 'job', '1h', {
        clock,
        store,
      });
    const loop = started(make());
    await clock.advance(1);
    await suspend(loop);
    assert.equal((await rejection(forget(loop))).code, 'ERR_STORE_LOCKED');
    await loop.stop();
    await forget(new LoopGroup([loop]));
    assert.deepEqual(store.records.get('job'), canDelete ? undefined : {});
    started(make());
    await clock.advance(1);
    assert.deepEqual(seen, [undefined, undefined]);
  });
}

test.run();
