import { delay, Loop, LoopGroup, PeriodicLoop, TimeoutError } from 'loopwire';
import { assert, rejection, suite, takeStrayErrors } from '../../support/harness.js';
import {
  collect,
  errorsIn,
  loopOf,
  printed,
  raise,
  service,
  started,
  track,
  virtualClock,
} from '../support.js';

const test = suite('LoopGroup');
const boom = new Error('boom');
const states = (...loops) => loops.map((loop) => loop.state).join(' ');

/** A loop that throws `error` when it has run for `span`. */
function doomed(clock, span, error = boom) {
  const body = (self) => delay(span, { clock, signal: self.cancellation }).then(() => raise(error));
  return loopOf(Loop, body, { name: 'doomed', clock });
}

/** A PeriodicLoop that notes the payload of each run. */
function ticker(clock, interval = '1s') {
  const loop = new PeriodicLoop((_, run) => void loop.payloads.push(run.payload), 'ticker', interval, {
    clock,
  });
  return Object.assign(loop, { payloads: [] });
}

test('it starts members in order and stops them in reverse, one at a time, also when nested', async () => {
  const clock = virtualClock();
  const log = [];
  const [a, b, c, d] = ['a', 'b', 'c', 'd'].map((name) => service(name, clock, log, 100));
  const group = started(new LoopGroup([a, new LoopGroup(new Set([b, c]), { clock }), d], { clock }));
  assert.deepEqual(log.splice(0), ['a start', 'b start', 'c start', 'd start']);
  await Promise.all([group.stop(), clock.advance(400)]);
  assert.equal(log.join(), 'd stop,d exit,c stop,c exit,b stop,b exit,a stop,a exit');
  group.start();
  assert.equal(states(group, a, b, c, d), 'running running running running running');
  await Promise.all([group.stop(), clock.advance(400)]);
});

test('it ends when all members have, and at once with none', async () => {
  const clock = virtualClock();
  const brief = (span) => loopOf(Loop, () => delay(span, { clock }), { clock });
  const endless = service('a', clock);
  const group = started(new LoopGroup([brief(10), brief(20), endless], { clock, restart: true }));
  await clock.advance(10);
  await endless.stop();
  await clock.advance(9);
  assert.equal(group.state, 'running');
  await clock.advance(1);
  assert.equal(group.state, 'stopped');
  await started(new LoopGroup()).join();
});

test('add takes a loop, running or not, before the start or after', async () => {
  const clock = virtualClock();
  const log = [];
  const [a, b, c] = ['a', 'b', 'c'].map((name) => service(name, clock, log));
  const group = new LoopGroup([], { clock });
  assert.equal(group.add(a), a);
  assert.equal(a.state, 'idle');
  group.start();
  group.add(started(b));
  group.add(c);
  group.add(c);
  assert.deepEqual(group.loops, [a, b, c]);
  await group.stop();
  assert.equal(log.join(), 'a start,b start,c start,c stop,c exit,b stop,b exit,a stop,a exit');
});

test('an empty group can be started and then filled', async () => {
  const clock = virtualClock();
  const group = started(new LoopGroup([], { clock }));
  group.add(service('a', clock));
  await clock.advance('1s');
  assert.equal(group.state, 'running');
});

test('a loop added while the group stops does not outlive it', async () => {
  const clock = virtualClock();
  const group = started(new LoopGroup([service('slow', clock, [], 1500)], { clock }));
  const stopped = group.stop({ grace: '1s' });
  await clock.advance(10);
  const [idle, running] = [group.add(service('idle', clock)), group.add(started(service('b', clock)))];
  await clock.advance('1s');
  const late = group.add(started(service('c', clock)));
  await Promise.all([stopped, clock.advance('1s')]);
  assert.equal(states(idle, running, late), 'idle stopped stopped');
});

test('what cannot be a member is refused', async () => {
  const clock = virtualClock();
  const member = service('a', clock);
  const [inner, rival] = [
    new LoopGroup([member], { clock, name: 'inner' }),
    new LoopGroup([member], { clock }),
  ];
  const outer = new LoopGroup([inner], { clock });
  assert.throws(() => new LoopGroup(member), /takes a list of loops/);
  assert.throws(() => inner.add({}), /must be a Loop/);
  assert.throws(() => inner.add(outer), /cannot contain itself/);
  assert.throws(() => new LoopGroup([], { restart: 'always' }), /restart option/);
  assert.throws(() => new LoopGroup([], { restart: { max: -1 } }), /restart\.max/);
  started(outer);
  assert.throws(() => new LoopGroup([member]), /"a" already belongs to "inner"/);
  await assert.rejects(started(rival).join(), /already belongs/);
  assert.equal(member.state, 'running');
});

test("a member's failure stops the rest and fails the group, and is raised once", async () => {
  const output = printed();
  const clock = virtualClock();
  const [first, failing, last] = [service('a', clock), doomed(clock, 10), service('b', clock)];
  const inner = new LoopGroup([first, failing], { clock });
  const outer = started(new LoopGroup([inner, last], { clock }));
  await clock.advance(10);
  assert.equal(states(first, failing, inner, last, outer), 'stopped failed failed stopped failed');
  assert.deepEqual([await takeStrayErrors(), output], [[boom], []]);
});

test('one failed stop skips none of the rest, and a second error is an event', async () => {
  const clock = virtualClock();
  const second = new Error('second');
  const clumsy = (error) =>
    loopOf(Loop, (self) => delay('1h', { clock, signal: self.cancellation }).catch(() => raise(error)), {
      clock,
    });
  const first = service('a', clock);
  const group = started(new LoopGroup([first, clumsy(second), clumsy(boom)], { clock }));
  const events = collect(group.events$);
  const [error] = await Promise.all([rejection(group.join()), group.stop()]);
  assert.deepEqual([error, errorsIn(events), first.state], [boom, [second], 'stopped']);

  const supervised = started(new LoopGroup([first, clumsy(second), clumsy(boom)], { clock, restart: true }));
  const survived = collect(supervised.events$);
  await supervised.stop();
  assert.deepEqual(
    [supervised.state, errorsIn(survived), first.state],
    ['stopped', [boom, second], 'stopped'],
  );
});

test('the grace is one deadline, at which all that remains is cancelled together', async () => {
  const clock = virtualClock();
  const cancelled = [];
  const work = (_, run) =>
    delay('1h', { clock, signal: run.cancellation }).finally(() => cancelled.push(clock.monotonic()));
  const [a, b, c] = ['a', 'b', 'c'].map((name) => new PeriodicLoop(work, name, '1s', { clock }));
  const inner = new LoopGroup([b, c], { clock });
  const group = started(new LoopGroup([a, inner, service('d', clock, [], 3000)], { clock }));
  await Promise.all([group.stop({ grace: '20s' }), clock.advance('20s')]);
  assert.deepEqual(cancelled, [20_000, 20_000, 20_000]);
});

test('a member that hangs is named once, and the rest are still stopped', async () => {
  const output = printed();
  const clock = virtualClock();
  const first = service('first', clock);
  const inner = new LoopGroup([service('deaf', clock, [], 60_000)], { clock, name: 'inner' });
  const stopped = track(started(new LoopGroup([first, inner], { clock, name: 'app' })).stop());
  await clock.advance('6s');
  assert.ok(stopped.value instanceof TimeoutError);
  assert.match(stopped.value.message, /still running: "app\/inner\/deaf"\)/);
  assert.deepEqual([first.state, output], ['stopped', []]);
  await clock.advance('1m');
});

test('it passes on hold and resume, also to a member added meanwhile', async () => {
  const clock = virtualClock();
  const [a, b, plain] = [ticker(clock), ticker(clock), service('plain', clock)];
  const inner = new LoopGroup([a], { clock });
  const group = started(new LoopGroup([inner, plain], { clock }));
  group.hold();
  group.add(b);
  await clock.advance('1m');
  assert.equal(states(group, inner, a, b, plain), 'held held held held running');
  assert.deepEqual([a.payloads.length, b.payloads.length], [1, 1]);
  await a.resume();
  group.hold();
  assert.equal(a.state, 'held');
  await group.resume();
  await clock.advance(0);
  assert.equal(states(group, inner, a, b), 'running running paused paused');
  a.hold();
  await group.resume();
  assert.notEqual(a.state, 'held');
});

test('a pause of the group holds its members for that long', async () => {
  const clock = virtualClock();
  const member = ticker(clock);
  const group = started(new LoopGroup([member], { clock }));
  await group.resume();
  await clock.advance(0);
  group.pause('1m');
  await clock.advance('59s');
  assert.deepEqual([states(group, member), member.payloads.length], ['paused held', 2]);
  await clock.advance('1s');
  assert.deepEqual([states(group, member), member.payloads.length], ['running paused', 3]);
});

test('true stops it, an Error fails it, and other signals go to its members', async () => {
  for (const last of [true, boom]) {
    const clock = virtualClock();
    const member = ticker(clock, null);
    const group = started(new LoopGroup([service('plain', clock), member], { clock }));
    const joined = track(group.join());
    group.signal('reload');
    await clock.advance(0);
    group.hold();
    group.signal(last);
    await clock.advance(0);
    assert.deepEqual([member.payloads, member.state], [[undefined, 'reload'], 'stopped']);
    assert.deepEqual(
      joined,
      last === true ? { state: 'resolved', value: undefined } : { state: 'rejected', value: boom },
    );
  }
});

test('a signal sent while the members start reaches them all', async () => {
  const clock = virtualClock();
  const late = ticker(clock, null);
  const group = new LoopGroup([loopOf(Loop, () => group.signal('early'), { clock }), late], { clock });
  started(group);
  await clock.advance(0);
  assert.deepEqual(late.payloads, [undefined, 'early']);
});

test('a group that is stopped as it starts still stops a member that was running', async () => {
  const clock = virtualClock();
  const [running, idle] = [started(service('a', clock)), service('b', clock)];
  await started(new LoopGroup([running, idle], { clock, signal: AbortSignal.abort() })).join();
  assert.equal(states(running, idle), 'stopped idle');
});

test('a member whose queue is full does not keep a signal from the others', async () => {
  const clock = virtualClock();
  const [full, free] = [ticker(clock, null), ticker(clock, null)];
  const group = started(new LoopGroup([full, free], { clock }));
  const events = collect(group.events$);
  full.hold();
  for (let count = 0; count < 10_000; count++) full.signal(count);
  group.signal('more');
  await clock.advance(0);
  assert.deepEqual([errorsIn(events)[0].code, free.payloads.at(-1)], ['ERR_QUEUE_FULL', 'more']);
});

test("a member's subscriber that steers the group leaves all members alike", async () => {
  const clock = virtualClock();
  const [a, b] = [ticker(clock, null), ticker(clock, null)];
  const group = started(new LoopGroup([a, b], { clock }));
  a.signals$.subscribe((value) => value === 'first' && group.signal('second'));
  group.signal('first');
  await clock.advance(0);
  assert.deepEqual(b.payloads, [undefined, 'first', 'second']);

  a.state$.subscribe((state) => state === 'held' && group.resume());
  group.hold();
  await clock.advance(0);
  assert.equal(states(group, a, b), 'running paused paused');
});

test('it merges events, and a survived error is printed once unless a user subscribes above it', async () => {
  const output = printed();
  const clock = virtualClock();
  const retry = { attempts: 9, backoff: 10 };
  const member = new PeriodicLoop(() => raise(boom), 'flaky', '1s', { clock, retry });
  const inner = new LoopGroup([member], { clock, name: 'inner' });
  const group = started(new LoopGroup([inner], { clock, name: 'app' }));
  await clock.advance(0);
  const events = collect(group.events$);
  await clock.advance(10);
  await group.stop();
  assert.deepEqual(output, [['%s', '[app/inner/flaky]', boom]]);
  assert.equal(
    events.map((event) => `${event.loop} ${event.state ?? event.type}`).join(),
    'flaky error,app stopping,inner stopping,flaky stopping,flaky run-end,flaky stopped,inner stopped,app stopped',
  );
  events.length = 0;
  collect(member.events$);
  started(member);
  await clock.advance(0);
  assert.deepEqual(events, []);
});

test("the end of a group's pause starts no extra run, and leaves a member's own hold", async () => {
  const clock = virtualClock();
  const runs = { daily: 0, often: 0, before: 0, during: 0 };
  const [daily, often, before, during] = Object.keys(runs).map(
    (name) => new PeriodicLoop(() => void runs[name]++, name, name === 'daily' ? '1d' : '1s', { clock }),
  );
  const inner = new LoopGroup([daily, often], { clock });
  const group = started(new LoopGroup([inner, before, during], { clock }));
  before.hold();
  void group.pause('10s');
  during.hold();
  await clock.advance('9s');
  assert.equal(states(daily, often), 'held held');
  await clock.advance('1s');
  assert.deepEqual(runs, { daily: 1, often: 2, before: 1, during: 1 });
  assert.equal(states(inner, daily, often, before, during), 'running paused paused held held');
  await group.resume();
  await clock.advance(0);
  assert.deepEqual(runs, { daily: 2, often: 3, before: 2, during: 2 });
});

test.run();
