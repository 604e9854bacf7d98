import {
  delay,
  graceEnded,
  Loop,
  LoopGroup,
  PeriodicLoop,
  ResourceLoop,
  TimeoutError,
  whenReady,
} from 'loopwire';
import { assert, rejection, suite, takeStrayErrors } from '../../support/harness.js';
import {
  collect,
  errorsIn,
  loopOf,
  ofType,
  raise,
  resource,
  service,
  started,
  track,
  virtualClock,
} from '../support.js';

const test = suite('readiness');
const boom = new Error('boom');

test('a resource holds back the members after it, and so does a group that contains one', async () => {
  const clock = virtualClock();
  const log = [];
  const inner = new LoopGroup([resource('db', clock, log), service('b', clock, log)], { clock });
  const last = service('c', clock, log);
  const group = started(new LoopGroup([service('a', clock, log), inner, last], { clock }));
  const waits = [group, inner, last].map((loop) => track(whenReady(loop)));
  const added = group.add(service('d', clock, log));
  await clock.advance(99);
  assert.deepEqual(log.splice(0), ['a start', 'db opening']);
  assert.deepEqual([group.status().ready, last.status().ready, added.state], [false, false, 'idle']);
  assert.ok(waits.every(({ state }) => state === 'pending'));
  await clock.advance(1);
  assert.deepEqual(log.splice(0), ['db open', 'b start', 'c start', 'd start']);
  assert.ok(group.status().ready && waits.every(({ state }) => state === 'resolved'));
  void group.stop();
  assert.equal(group.status().ready, false);
  await clock.advance(10);
});

test('a member that is added while the group starts keeps its place in the order', async () => {
  const clock = virtualClock();
  const log = [];
  const adder = loopOf(Loop, () => void group.add(service('added', clock, log)), { clock });
  const group = new LoopGroup([adder, resource('db', clock, log), service('user', clock, log)], { clock });
  group.start();
  await clock.advance(100);
  assert.deepEqual(log, ['db opening', 'db open', 'user start', 'added start']);
  await Promise.all([group.stop(), clock.advance(10)]);
});

test('two starts that fail by turns are not tried for ever', async () => {
  const clock = virtualClock();
  let tries = 0;
  const first = resource('first', clock, [], { fails: () => tries++ % 2 === 1 && boom });
  const inner = new LoopGroup([first, resource('second', clock, [], { fails: () => boom })], { clock });
  const group = new LoopGroup([inner], { clock, restart: { maxBackoff: '1s' } });
  collect(group.events$);
  const joined = track(started(group).join());
  await clock.advance('65s');
  assert.equal(joined.value, boom);
});

/** Three resources, the middle one in a group of its own, with a plain loop after each. */
function application(clock, log, optionsOf = () => ({})) {
  const pair = (name) => [resource(name, clock, log, optionsOf(name)), service(`${name}-user`, clock, log)];
  return new LoopGroup([...pair('a'), new LoopGroup(pair('b'), { clock }), ...pair('c')], { clock });
}

function assertClosedInReverse(log) {
  const namesOf = (pattern) => log.filter((line) => pattern.test(line)).map((line) => line.split(' ')[0]);
  assert.deepEqual(namesOf(/ (closed|exit)$/), namesOf(/ (open|start)$/).reverse(), log.join());
}

test('a stop at every point of start-up closes exactly what had opened, in reverse', async () => {
  for (const isDeaf of [false, true]) {
    for (const ms of [0, 50, 100, 200, 250, 300]) {
      for (let ticks = 0; ticks < 20; ticks++) {
        const clock = virtualClock();
        const log = [];
        const group = application(clock, log, () => ({ isDeaf }));
        // The stop comes some microtasks after the timer that ends an open.
        const stop = async () => {
          for (let tick = 0; tick < ticks; tick++) await null;
          log.push('STOP');
          await group.stop();
        };
        group.start();
        await clock.advance(Math.max(ms - 1, 0));
        clock.createTimer(() => void stop()).set(Math.min(ms, 1));
        await clock.advance('1s');
        assert.equal(group.state, 'stopped');
        assertClosedInReverse(log);
        assert.doesNotMatch(log.slice(log.indexOf('STOP')).join(), /opening|start/);
      }
    }
  }
});

test('a failure of each member in turn closes exactly what had opened, in reverse', async () => {
  for (const [index, culprit] of ['a', 'b', 'c'].entries()) {
    const clock = virtualClock();
    const log = [];
    const group = started(application(clock, log, (name) => ({ fails: () => name === culprit && boom })));
    const [joined, last] = [track(group.join()), track(whenReady(group.loops.at(-1)))];
    await clock.advance('1s');
    assert.deepEqual([joined.value, last.value.code, last.value.cause], [boom, 'ERR_STOPPING', boom]);
    assert.equal(log.filter((line) => line.endsWith(' open')).length, index);
    assertClosedInReverse(log);
  }
  for (const index of [1, 3]) {
    const clock = virtualClock();
    const log = [];
    const loops = ['a', 'b', 'c'].map((name) => resource(name, clock, log));
    const failing = loopOf(Loop, () => delay(50, { clock }).then(() => raise(boom)), { clock });
    const joined = track(started(new LoopGroup(loops.toSpliced(index, 0, failing), { clock })).join());
    await clock.advance('1s');
    assert.deepEqual([joined.value, log.filter((line) => line.endsWith(' open')).length], [boom, index]);
    assertClosedInReverse(log);
  }
});

test('under restart a start is tried for startTimeout in all, outside the budget', async () => {
  for (const isNested of [false, true]) {
    for (const upAt of [59_000, Infinity]) {
      const clock = virtualClock();
      const db = resource('db', clock, [], { fails: () => clock.monotonic() < upAt && boom });
      const user = service('user', clock);
      const member = isNested ? new LoopGroup([db], { clock }) : db;
      const group = new LoopGroup([member, user], { clock, restart: { max: 1 } });
      const events = collect(group.events$);
      const [joined, ready] = [track(started(group).join()), track(whenReady(db))];
      await clock.advance('58s');
      assert.deepEqual([ready.state, user.state], ['pending', 'idle']);
      assert.ok(ofType(events, 'restart').length > 5);
      await clock.advance(2200);
      if (upAt === Infinity) assert.deepEqual([joined.value, ready.value, user.state], [boom, boom, 'idle']);
      else assert.deepEqual([ready.state, user.state], ['resolved', 'running']);
      await Promise.all([group.stop(), clock.advance(10)]);
    }
  }
});

test('a start whose last try runs out of time names the failure of the try before', async () => {
  const clock = virtualClock();
  const open = (signal) => delay(1500, { clock, signal }).then(() => Promise.reject(boom));
  const db = new ResourceLoop(open, { name: 'db', clock, startTimeout: '4s' });
  const group = new LoopGroup([db], { clock, restart: true });
  collect(group.events$);
  const joined = track(started(group).join());
  await clock.advance('6s');
  assert.ok(joined.value instanceof TimeoutError);
  assert.match(joined.value.message, /"db" was not ready within 4 s\.\nAn earlier try failed: boom$/);
  assert.equal(joined.value.cause, boom);
});

test('a start after a stop in the backoff has the whole startTimeout again', async () => {
  const clock = virtualClock();
  let isDown = true;
  const db = resource('db', clock, [], { fails: () => isDown && boom, openMs: 5000, startTimeout: '10s' });
  const group = new LoopGroup([db], { clock, restart: { backoff: '1s' } });
  collect(group.events$);
  group.start();
  await clock.advance(5001);
  await group.stop();
  await clock.advance('1m');
  isDown = false;
  group.start();
  await clock.advance('5s');
  assert.equal(db.value, 'db');
  await Promise.all([group.stop(), clock.advance(10)]);
});

test('signals wait for a member that has not started, and a hold reaches it when it does', async () => {
  const clock = virtualClock();
  const payloads = [];
  const job = new PeriodicLoop((_, run) => void payloads.push(run.payload), 'job', null, { clock });
  const direct = new PeriodicLoop((_, run) => void payloads.push(run.payload), 'direct', null, { clock });
  const members = [resource('db', clock), new LoopGroup([job], { clock }), direct];
  const group = started(new LoopGroup(members, { clock }));
  group.signal(1);
  direct.signal(2);
  group.hold();
  await clock.advance('1s');
  assert.deepEqual([payloads.splice(0), job.state], [[undefined, undefined], 'held']);
  await group.resume();
  await clock.advance(0);
  assert.deepEqual(payloads.filter(Boolean).sort(), [1, 1, 2]);
  await Promise.all([group.stop(), clock.advance(10)]);

  group.start();
  for (let count = 0; count < 10_000; count++) direct.signal(count);
  assert.throws(() => direct.signal('more'), { code: 'ERR_QUEUE_FULL' });
});

test('a member that is stopped or removed while it is held back never starts, and holds nobody back', async () => {
  const clock = virtualClock();
  const log = [];
  const [db, stopped, removed] = ['db', 'stopped', 'removed'].map((name) => resource(name, clock, log));
  const group = started(new LoopGroup([db, stopped, removed, service('last', clock, log)], { clock }));
  const waits = [stopped, removed].map((loop) => rejection(whenReady(loop)));
  await Promise.all([stopped.stop(), group.remove(removed)]);
  for (const wait of waits) assert.match((await wait).message, /was stopped before it was ready/);
  await clock.advance(100);
  assert.deepEqual([log, group.status().ready], [['db opening', 'db open', 'last start'], true]);
  await Promise.all([group.stop(), clock.advance(10)]);
});

test('whenReady waits through a start and a restart, and rejects when no start is to come', async () => {
  const clock = virtualClock();
  let starts = 0;
  const body = (self) =>
    delay(starts++ ? '1h' : 10, { clock, signal: self.cancellation }).then(() => raise(boom));
  const flaky = loopOf(Loop, body, { clock });
  const group = new LoopGroup([flaky], { clock, restart: { backoff: '1s' } });
  collect(group.events$);
  const first = whenReady(flaky);
  group.start();
  await first;
  await clock.advance(10);
  const again = track(whenReady(flaky));
  await clock.advance(1);
  assert.deepEqual([again.state, group.status().ready], ['pending', false]);
  await clock.advance('1s');
  assert.deepEqual([again.state, group.status().ready], ['resolved', true]);
  await group.stop();
  await assert.rejects(whenReady(flaky), { code: 'ERR_STOPPING' });
  await assert.rejects(whenReady({}), /takes a loop/);

  const deep = service('deep', clock);
  const outer = started(new LoopGroup([resource('db', clock), new LoopGroup([deep], { clock })], { clock }));
  const never = rejection(whenReady(deep));
  outer.signal(true);
  assert.equal((await never).code, 'ERR_STOPPING');
});

test('a failure that whenReady gives is no unhandled rejection as well', async () => {
  const open = () => Promise.reject(boom);
  const [alone, member] = [new ResourceLoop(open), new ResourceLoop(open)];
  const groups = [new LoopGroup([member]), new LoopGroup([new ResourceLoop(open)])];
  for (const loop of [alone, ...groups]) loop.start();
  for (const error of await Promise.all([alone, member, groups[1]].map(whenReady).map(rejection)))
    assert.equal(error, boom);
  assert.deepEqual(await takeStrayErrors(), []);
});

test('a member that has ended cleanly counts as ready', async () => {
  const clock = virtualClock();
  const group = started(new LoopGroup([loopOf(Loop, () => {}), service('a', clock)], { clock }));
  await clock.advance(0);
  assert.deepEqual([group.loops[0].status().ready, group.status().ready], [false, true]);
});

test('a value is there only while it is open, and is closed by its own dispose method', async () => {
  for (const key of [Symbol.asyncDispose, Symbol.dispose, 'dispose']) {
    const value = { closes: 0, [key]: () => value.closes++ };
    const loop = new ResourceLoop(() => value, { name: 'db' });
    assert.throws(() => loop.value, { code: 'ERR_NOT_OPEN', message: /"db" is not open: it is idle/ });
    loop.start();
    assert.throws(() => loop.value, /still opening/);
    await whenReady(loop);
    assert.equal(loop.value, value);
    await Promise.all([loop.stop(), loop.stop()]);
    assert.throws(() => loop.value, /it is stopped/);
    assert.equal(value.closes, 1);
  }
  assert.throws(() => new ResourceLoop(Promise.resolve()), /must be a function, not a promise/);
  assert.throws(() => new ResourceLoop(() => 1, { close: 'end' }), /close option must be a function/);
  assert.throws(() => new ResourceLoop(() => 1, { timeout: 1 }), /no option "timeout"/);
  assert.throws(() => new ResourceLoop(() => 1, { startTimeout: 'soon' }), /startTimeout/);
});

test('an open that ends after its timeout or its grace is closed all the same, once', async () => {
  for (const how of ['timeout', 'stop']) {
    const clock = virtualClock();
    const log = [];
    const db = started(resource('db', clock, log, { isDeaf: true, openMs: 90_000 }));
    const joined = track(db.join());
    if (how === 'stop') void db.stop();
    await clock.advance(how === 'stop' ? '5s' : '60s');
    if (how === 'stop') assert.equal(joined.state, 'resolved');
    else assert.ok(joined.value instanceof TimeoutError && /"db" was not ready/.test(joined.value.message));
    await clock.advance('2m');
    assert.deepEqual(log, ['db opening', 'db open', 'db closed']);
    assert.throws(() => db.value, { code: 'ERR_NOT_OPEN' });
  }
});

test('the cancellation of an open that has succeeded is never requested, and a failed close fails the loop', async () => {
  let given;
  const loop = started(
    new ResourceLoop((cancellation) => (given = cancellation), { close: () => raise(boom) }),
  );
  await whenReady(loop);
  const [error] = await Promise.all([rejection(loop.join()), loop.stop()]);
  assert.deepEqual([error, given.isRequested()], [boom, false]);
});

test('an error of an open that was given up is an event', async () => {
  const clock = virtualClock();
  const loop = started(resource('db', clock, [], { isDeaf: true, fails: () => boom }));
  const events = collect(loop.events$);
  await Promise.all([loop.stop(), clock.advance(100)]);
  assert.deepEqual([loop.state, errorsIn(events)], ['stopped', [boom]]);
});

test('past the grace a close waits for later members of every enclosing group, but only for 750 ms', async () => {
  for (const [windDown, closesAt] of [
    [5300, 5300],
    [60_000, 5750],
  ]) {
    const clock = virtualClock();
    const times = [];
    const close = (_, cancellation) => {
      times.push(clock.monotonic());
      return new Promise((resolve) => cancellation.subscribe(() => resolve(times.push(clock.monotonic()))));
    };
    const db = new ResourceLoop(() => 'db', { clock, close });
    const group = started(
      new LoopGroup([new LoopGroup([db], { clock }), service('user', clock, [], windDown)], { clock }),
    );
    await whenReady(group);
    track(group.stop());
    await clock.advance(closesAt - 1);
    assert.equal(db.value, 'db');
    await clock.advance('1m');
    assert.deepEqual(times, [closesAt, 6000]);
  }
});

test('graceEnded is requested when the grace runs out, and belongs to one start', async () => {
  const clock = virtualClock();
  const seen = [];
  const body = async (self) => {
    const signal = graceEnded(self);
    await delay('1h', { clock, signal: self.cancellation }).catch(() => {});
    await delay('3s', { clock, signal }).catch(() => {});
    seen.push([clock.monotonic(), signal.isRequested(), signal === graceEnded(self)]);
  };
  const group = new LoopGroup([loopOf(Loop, body, { clock })], { clock });
  for (const grace of ['2s', '4s']) await Promise.all([started(group).stop({ grace }), clock.advance('5s')]);
  assert.deepEqual(seen, [
    [2000, true, true],
    [8000, false, true],
  ]);
  assert.throws(() => graceEnded(), /takes a loop/);
});

test('the JSON of a status shows readiness and the last error', async () => {
  const error = Object.assign(new RangeError('full', { cause: boom }), { code: 'E_FULL', self: {} });
  error.self = error;
  const loop = loopOf(Loop, () => raise(error));
  assert.equal(JSON.parse(JSON.stringify(loop.status())).ready, false);
  await rejection(started(loop).join());
  assert.equal(loop.status().lastError, error);
  assert.deepEqual(JSON.parse(JSON.stringify(loop.status())).lastError, {
    name: 'RangeError',
    message: 'full',
    code: 'E_FULL',
    cause: { name: 'Error', message: 'boom' },
  });
});

test.run();
