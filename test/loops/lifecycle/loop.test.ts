import { getEventListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { CancelledError, delay, Loop, PeriodicLoop, SignalLoop, TimeoutError } from 'loopwire';
import { Observable } from 'rxjs';
import { assert, rejection, suite, takeStrayErrors } from '../../support/harness.js';
import {
  collect,
  errorsIn,
  loopOf,
  ofType,
  printed,
  raise,
  service,
  started,
  track,
  virtualClock,
} from '../support.js';

const test = suite('Loop');
const boom = new Error('boom');

test('start runs the body up to its first await, between hooks that need no super', async () => {
  const log = [];
  class Mailer extends Loop {
    startedLoop() {
      log.push('started');
    }
    async loop() {
      log.push('before');
      await null;
      log.push('after');
    }
    exitedLoop() {
      log.push('exited');
    }
  }
  const loop = new Mailer();
  assert.deepEqual([`${loop}`, loop.state, loop.isRunning()], ['Mailer', 'idle', false]);
  assert.deepEqual([loop.start(), loop.start(), loop.isRunning()], [true, false, true]);
  assert.deepEqual(log, ['started', 'before']);
  await loop.join();
  assert.deepEqual(log, ['started', 'before', 'after', 'exited']);
  assert.deepEqual([loop.state, loop.isRunning()], ['stopped', false]);
  assert.equal(`${new Mailer({ name: 'post' })}`, 'post');
});

test('bad options are refused at once', () => {
  const make = (options) => () => loopOf(Loop, () => {}, options);
  assert.throws(make('mail'), /takes an object of options, not text/);
  assert.throws(make({ name: '' }), /name must be text/);
  assert.throws(make({ grace: -1 }), /grace cannot be negative/);
  assert.throws(make({ signal: {} }), /AbortSignal or a Cancellation/);
  assert.throws(() => make({})().stop({ grace: 'soon' }), /grace "soon"/);
  assert.throws(() => make({})().stop('10s'), /such as \{ grace: ... \}, not text/);
});

test('stop and join do nothing to a loop that never started', async () => {
  const loop = service('a', virtualClock());
  await Promise.all([loop.stop(), loop.join()]);
  assert.equal(loop.state, 'idle');
});

test('state$ gives the current state first, and both streams are read-only Observables', async () => {
  const clock = virtualClock();
  const loop = service('a', clock);
  const [early, events] = [collect(loop.state$), collect(loop.events$)];
  loop.start();
  const late = collect(loop.state$);
  await loop.stop();
  assert.deepEqual(early, ['idle', 'running', 'stopping', 'stopped']);
  assert.deepEqual(late, early.slice(1));
  assert.deepEqual(
    events,
    late.map((state) => ({ type: 'state', state, loop, at: clock.now() })),
  );
  for (const stream of [loop.state$, loop.events$]) assert.ok(stream instanceof Observable && !stream.next);
});

test('a subscriber that calls stop or start does not reorder what others see', async () => {
  const loop = service('a', virtualClock());
  let restarts = 1;
  loop.state$.subscribe((state) => {
    if (state === 'running') loop.stop();
    if (state === 'stopped' && restarts-- > 0) loop.start();
  });
  const [states, events] = [collect(loop.state$), collect(loop.events$)];
  loop.start();
  await loop.join();
  await loop.join();
  const life = ['running', 'stopping', 'stopped'];
  assert.deepEqual(states, ['idle', ...life, ...life]);
  assert.deepEqual(
    events.map((event) => event.state),
    [...life, ...life],
  );
});

test('the cancellation is fresh for each start, and requested by stop or the exit', async () => {
  const loop = started(service('a', virtualClock()));
  const first = loop.cancellation;
  assert.ok(!first.isRequested());
  const stopped = loop.stop();
  assert.ok(first.isRequested());
  await stopped;
  loop.start();
  assert.ok(loop.cancellation !== first && !loop.cancellation.isRequested());

  const brief = started(loopOf(Loop, () => {}));
  const { signal } = brief.cancellation;
  await brief.join();
  assert.ok(signal.aborted);
});

test('CancelledError and AbortError are a clean exit after stop, and a failure without it', async () => {
  const waits = [(signal) => delay('1h', { signal }), ({ signal }) => sleep(1e6, 0, { signal })];
  for (const wait of waits) {
    const loop = started(loopOf(Loop, (self) => wait(self.cancellation)));
    await Promise.all([loop.join(), loop.stop()]);
    assert.equal(loop.state, 'stopped');
  }
  await assert.rejects(started(loopOf(Loop, () => raise(new CancelledError()))).join(), CancelledError);
});

test('until the body exits the state is stopping, and start leaves no second body', async () => {
  const clock = virtualClock();
  const log = [];
  const loop = started(service('a', clock, log, 100));
  const stops = [track(loop.stop()), track(loop.stop())];
  assert.equal(loop.start(), false);
  await clock.advance(99);
  assert.deepEqual([loop.state, loop.start(), stops[0].state], ['stopping', false, 'pending']);
  await clock.advance(1);
  assert.deepEqual([stops[0].state, stops[1].state, clock.pendingTimers], ['resolved', 'resolved', 0]);
  assert.equal(loop.start(), true);
  assert.deepEqual(log, ['a start', 'a stop', 'a exit', 'a start']);
  await Promise.all([loop.stop(), clock.advance(100)]);
});

test('stop rejects 1 s past the grace, naming the loop and the likely causes', async () => {
  const clock = virtualClock();
  for (const [options, limit] of [
    [undefined, 6000],
    [{ grace: '2s' }, 3000],
  ]) {
    const loop = started(service('slow', clock, [], 10_000));
    const stopped = track(loop.stop(options));
    await clock.advance(limit - 1);
    assert.equal(stopped.state, 'pending');
    await clock.advance(1);
    assert.ok(stopped.value instanceof TimeoutError);
    assert.match(stopped.value.message, /"slow".*ignores its cancellation.*its own stop/);
    assert.equal(loop.state, 'stopping');
    await assert.rejects(loop.stop(), TimeoutError);
    await clock.advance(10_000);
    assert.equal(loop.state, 'stopped');
  }
});

test('a repeated stop can shorten the grace, and cannot lengthen it', async () => {
  const clock = virtualClock();
  const loop = started(service('slow', clock, [], 10_000));
  const stopped = track(loop.stop({ grace: '1h' }));
  track(loop.stop({ grace: '1s' }));
  track(loop.stop({ grace: '1m' }));
  await clock.advance('2s');
  assert.equal(stopped.state, 'rejected');
  await clock.advance('8s');
});

test('a body that awaits its own stop is let go by the deadline', async () => {
  const clock = virtualClock();
  const joined = track(started(loopOf(Loop, (self) => self.stop(), { clock })).join());
  await clock.advance('6s');
  assert.ok(joined.value instanceof TimeoutError);
});

test('a missed deadline that nobody awaits is an error event', async () => {
  const clock = virtualClock();
  const controller = new AbortController();
  const loop = started(
    loopOf(Loop, () => delay('3s', { clock }), { clock, grace: 0, signal: controller.signal }),
  );
  const events = collect(loop.events$);
  controller.abort();
  await clock.advance('3s');
  assert.deepEqual(
    errorsIn(events).map((error) => error.code),
    ['ERR_TIMEOUT'],
  );
});

test('a body that throws leaves the loop failed, and only join rejects', async () => {
  for (const error of [boom, undefined]) {
    const loop = loopOf(Loop, () => raise(error));
    const events = collect(loop.events$);
    loop.start();
    const [seen] = await Promise.all([rejection(loop.join()), loop.stop()]);
    assert.deepEqual([seen, loop.state, await rejection(loop.join())], [error, 'failed', error]);
    assert.deepEqual([events.at(-1).state, events.at(-1).error, errorsIn(events)], ['failed', error, []]);
  }
});

test('a failure that nobody joins is one unhandled rejection, and the loop can start again', async () => {
  const output = printed();
  let starts = 0;
  const loop = started(loopOf(Loop, async () => starts++ === 0 && raise(boom)));
  assert.deepEqual(await takeStrayErrors(), [boom]);
  assert.ok(loop.start());
  await loop.join();
  assert.deepEqual([loop.state, output], ['stopped', []]);
});

test('a hook that throws fails the loop, and hides no error of the body', async () => {
  const late = new Error('late');
  let bodies = 0;
  const unstartable = Object.assign(
    loopOf(Loop, () => bodies++),
    { startedLoop: () => raise(boom) },
  );
  assert.deepEqual([await rejection(started(unstartable).join()), bodies], [boom, 0]);

  const loop = Object.assign(
    loopOf(Loop, () => raise(boom)),
    { exitedLoop: () => raise(late) },
  );
  const events = collect(loop.events$);
  assert.equal(await rejection(started(loop).join()), boom);
  assert.deepEqual(errorsIn(events), [late]);
});

test('a survived error is printed unless a user subscribes to the events', async () => {
  const output = printed();
  const loop = started(loopOf(SignalLoop, (self) => self.waitSignal(), { name: '%s\u001b[2J' }));
  const survive = async () => {
    loop.start();
    const stopped = loop.stop();
    loop.signal(boom);
    await stopped;
  };
  collect(loop.state$);
  await survive();
  assert.deepEqual(output, [['%s', '[%s\\u001b[2J]', boom]]);
  const events = [];
  const subscription = loop.events$.subscribe((event) => events.push(event));
  await survive();
  assert.deepEqual([output.length, ofType(events, 'error').length], [1, 1]);
  subscription.unsubscribe();
  await survive();
  assert.equal(output.length, 2);
});

test('status tells of runs, failures, the last run and the last error', async () => {
  const clock = virtualClock();
  const loop = loopOf(Loop, () => delay(250, { clock }).then(() => raise(boom)), { name: 'a', clock });
  const none = { lastRun: undefined, nextRun: undefined, lastError: undefined };
  assert.deepEqual(loop.status(), { name: 'a', state: 'idle', runs: 0, failures: 0, ...none });
  const began = clock.now();
  track(started(loop).join());
  assert.equal(loop.status().lastRun.duration, undefined);
  await clock.advance(300);
  const { state, runs, failures, lastRun, lastError } = loop.status();
  assert.deepEqual(
    [state, runs, failures, lastRun.startedAt.toMillis(), lastRun.duration, lastError],
    ['failed', 1, 1, began, 250, boom],
  );
});

test('the signal option stops the loop, and a stopped loop holds no listener', async () => {
  const controller = new AbortController();
  let bodies = 0;
  const body = (self) => (bodies++, self.waitSignal());
  const loop = started(loopOf(SignalLoop, body, { signal: controller.signal }));
  await loop.stop();
  assert.equal(getEventListeners(controller.signal, 'abort').length, 0);
  loop.start();
  controller.abort();
  await loop.join();
  loop.start();
  await loop.join();
  assert.deepEqual([loop.state, bodies], ['stopped', 2]);
});

test('a loop given the cancellation of another inherits its deadline, also when that is shortened', async () => {
  const clock = virtualClock();
  for (const graces of [['8s'], ['1h', '8s']]) {
    let inner;
    const work = (_, run) => delay('1d', { clock, signal: run.cancellation });
    const body = (self) => {
      inner = new PeriodicLoop(work, 'inner', '1s', { clock, signal: self.cancellation });
      inner.start();
      return inner.join();
    };
    const outer = started(loopOf(Loop, body, { clock }));
    for (const grace of graces) track(outer.stop({ grace }));
    await clock.advance(7999);
    assert.equal(inner.state, 'stopping');
    await clock.advance(1);
    assert.deepEqual([inner.state, outer.state], ['stopped', 'stopped']);
  }
});

test('await using stops a loop', async () => {
  const loop = started(service('a', virtualClock()));
  {
    await using scoped = loop;
    assert.equal(scoped.state, 'running');
  }
  assert.equal(loop.state, 'stopped');
});

test('an async hook that rejects fails the loop, or after the exit is an error event', async () => {
  const [loop, late] = [service('job', virtualClock()), new Error('late')];
  Object.assign(loop, { startedLoop: async () => raise(boom), exitedLoop: async () => raise(late) });
  const events = collect(loop.events$);
  loop.start();
  assert.equal(await rejection(loop.join()), boom);
  assert.deepEqual([await takeStrayErrors(), errorsIn(events)], [[], [late]]);
});

test.run();
