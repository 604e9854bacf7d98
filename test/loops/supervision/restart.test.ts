import { delay, Loop, LoopGroup, PeriodicLoop } from 'loopwire';
import { assert, suite } from '../../support/harness.js';
import {
  collect,
  errorsIn,
  loopOf,
  ofType,
  raise,
  service,
  started,
  track,
  virtualClock,
} from '../support.js';

const test = suite('restart');

/** A loop that fails each time it has run for `span`, with the number of that start as its message. */
function crasher(clock, span) {
  const starts = [];
  const body = async (self) => {
    starts.push(clock.monotonic());
    await delay(span, { clock, signal: self.cancellation });
    throw new Error(String(starts.length));
  };
  return Object.assign(loopOf(Loop, body, { clock }), { starts });
}

function supervise(clock, loops, restart) {
  const group = new LoopGroup(loops, { clock, restart });
  const events = collect(group.events$);
  return { group, events, joined: track(started(group).join()) };
}

test('true means five restarts, with jittered waits that double from 100 ms', async () => {
  const clock = virtualClock();
  const log = [];
  const member = crasher(clock, 10);
  const { events, joined } = supervise(clock, [service('other', clock, log), member], true);
  await clock.advance('1m');
  const restarts = ofType(events, 'restart');
  assert.equal(restarts.length, 5);
  for (const [index, { loop, attempt, delay }] of restarts.entries()) {
    assert.ok(
      loop === member && attempt === index + 1 && delay >= 50 * 2 ** index && delay <= 100 * 2 ** index,
    );
    assert.equal(member.starts[index + 1] - member.starts[index], 10 + delay);
  }
  assert.deepEqual(
    [
      errorsIn(events)
        .map((error) => error.message)
        .join(''),
      joined.value.message,
    ],
    ['12345', '6'],
  );
  assert.deepEqual(log, ['other start', 'other stop', 'other exit']);
});

test('waits stay under maxBackoff, and differ', async () => {
  const clock = virtualClock();
  const { group, events } = supervise(clock, [crasher(clock, 0)], {
    max: Infinity,
    within: '1d',
    maxBackoff: '1s',
  });
  await clock.advance('2m');
  const delays = ofType(events, 'restart').map((event) => event.delay);
  assert.ok(delays.length > 100 && delays.slice(4).every((ms) => ms >= 500 && ms <= 1000));
  assert.ok(new Set(delays).size > 50 && group.state === 'running');
});

test('the window slides, and each member has its own count', async () => {
  const clock = virtualClock();
  const restart = { max: 2, within: '10s', backoff: 0 };
  const rare = supervise(clock, [crasher(clock, '6s'), crasher(clock, '6s'), crasher(clock, '6s')], restart);
  const often = supervise(clock, [crasher(clock, '4s')], restart);
  await clock.advance('10m');
  assert.deepEqual([rare.group.state, often.joined.value.message], ['running', '3']);
});

test('stop during a backoff starts nothing and leaves no timer', async () => {
  const clock = virtualClock();
  const member = crasher(clock, 0);
  const { group } = supervise(clock, [member, service('slow', clock, [], 1000)], true);
  await clock.advance(1);
  await Promise.all([group.stop(), clock.advance('1s')]);
  assert.deepEqual([member.starts, group.state, clock.pendingTimers], [[0], 'stopped', 0]);
});

test('a member that a user starts during its backoff is not started twice, and is still supervised', async () => {
  const clock = virtualClock();
  const member = crasher(clock, '1s');
  const { joined } = supervise(clock, [member], { max: 1, backoff: '10s' });
  await clock.advance('2s');
  member.start();
  await clock.advance('1m');
  assert.deepEqual([member.starts, joined.value.message], [[0, 2000], '2']);
});

test('a member restarted in a held group is held', async () => {
  const clock = virtualClock();
  let runs = 0;
  const member = new PeriodicLoop(() => runs++ === 0 && raise(new Error()), 'job', '1s', { clock });
  supervise(clock, [member], true).group.hold();
  await clock.advance('1m');
  assert.deepEqual([member.state, runs], ['held', 2]);
});

test('a failed group is itself restarted, with all its members', async () => {
  const clock = virtualClock();
  const log = [];
  const inner = new LoopGroup([service('a', clock, log), crasher(clock, '1s')], { clock });
  supervise(clock, [inner], true);
  await clock.advance(1500);
  assert.deepEqual(log, ['a start', 'a stop', 'a exit', 'a start']);
});

test('stop() on a member calls off its restart, whenever it comes', async () => {
  for (const when of ['before the failure', 'as it fails', 'in the backoff']) {
    const clock = virtualClock();
    const member = new PeriodicLoop(() => delay(10, { clock }).then(() => assert.fail('down')), 'job', 1, {
      clock,
    });
    if (when === 'as it fails') member.state$.subscribe((state) => state === 'failed' && member.stop());
    const { group, events } = supervise(clock, [member], { backoff: '1s' });
    if (when === 'in the backoff') await clock.advance(20);
    if (when !== 'as it fails') void member.stop();
    await clock.advance('1m');
    const seen = [member.status().runs, member.state, group.state, errorsIn(events).length];
    assert.deepEqual(seen, [1, 'stopped', 'stopped', 1], when);
  }
});

test('a backoff above the default longest wait is kept', async () => {
  const clock = virtualClock();
  const group = new LoopGroup([crasher(clock, 0)], { clock, restart: { backoff: '5m' } });
  const events = collect(group.events$);
  started(group);
  await clock.advance('1s');
  assert.ok(ofType(events, 'restart')[0].delay >= 150_000);
});

test('a member that was held when it failed is held again, and only then', async () => {
  const clock = virtualClock();
  let runs = 0;
  const job = new PeriodicLoop(
    (loop) => {
      if (++runs === 2) loop.hold();
      if (runs === 2 || runs === 4) raise(new Error('boom'));
    },
    'job',
    '1s',
    { clock },
  );
  collect(started(new LoopGroup([job], { clock, restart: true })).events$);
  await clock.advance('10s');
  assert.deepEqual([runs, job.state], [3, 'held']);
  void job.resume();
  await clock.advance('1500ms');
  assert.deepEqual([runs, job.state], [6, 'paused']);
});

test('a failure that meets the stop is an error event, whichever comes first', async () => {
  for (let turns = 0; turns < 10; turns++) {
    const boom = new Error('boom');
    const member = loopOf(Loop, async () => raise(await boom));
    const group = new LoopGroup([member], { clock: virtualClock(), restart: true });
    const events = collect(group.events$);
    group.start();
    for (let turn = 0; turn < turns; turn++) await undefined;
    await group.stop();
    assert.deepEqual([group.state, errorsIn(events)], ['stopped', [boom]]);
  }
});

test.run();
