import { CancelledError, delay, PeriodicLoop, TimeoutError } from 'loopwire';
import { DateTime } from 'luxon';
import { assert, rejection, suite, takeStrayErrors } from '../../support/harness.js';
import {
  callbackLoops,
  collect,
  errorsIn,
  ofType,
  printed,
  raise,
  started,
  track,
  virtualClock,
} from '../support.js';

const test = suite('callback loops');
const boom = new Error('boom');
const outcomes = (events) => ofType(events, 'run-end').map((event) => event.outcome);

for (const [name, make] of Object.entries(callbackLoops)) {
  const check = (title, body) => test(`${name}: ${title}`, body);

  /** Starts the loop so that its first run begins at a whole second, which `elapsed()` counts from. */
  const begin = async (callback, options = {}) => {
    const clock = virtualClock();
    const lead = name === 'CronLoop' ? 1000 : 0;
    const elapsed = () => clock.monotonic() - lead;
    const runs = [];
    const noted = (self, run) => (runs.push(run), callback(self, run, clock, elapsed));
    const loop = make(noted, { clock, ...options });
    const events = collect(loop.events$);
    const joined = track(started(loop).join());
    await clock.advance(lead);
    return { clock, loop, runs, events, joined };
  };
  const busyFor = (span) => (_, run, clock) => delay(span, { clock, signal: run.cancellation });

  check('a run has its count, time and payload, and events tell of it', async () => {
    const { clock, loop, runs, events } = await begin(busyFor(100));
    const began = clock.now();
    await clock.advance(300);
    loop.signal('wake');
    await clock.advance(100);
    assert.ok(runs[0].scheduledAt instanceof DateTime);
    assert.deepEqual(
      runs.map((run) => [run.count, run.scheduledAt - began, run.payload, run.cancellation.isRequested()]),
      [
        [1, 0, undefined, false],
        [2, 300, 'wake', false],
      ],
    );
    assert.deepEqual(
      events.filter((event) => event.count).map((event) => [event.type, event.count, event.duration]),
      [
        ['run-start', 1, undefined],
        ['run-end', 1, 100],
        ['run-start', 2, undefined],
        ['run-end', 2, 100],
      ],
    );
    assert.deepEqual([loop.status().runs, loop.status().lastRun.duration], [2, 100]);
  });

  check('stop in the third run gives exactly three, and the count restarts', async () => {
    const { clock, loop, runs } = await begin((self, run) => void (run.count === 3 && self.stop()));
    await clock.advance('1m');
    assert.deepEqual([runs.length, loop.state], [3, 'stopped']);
    loop.start();
    await clock.advance('1m');
    assert.deepEqual([runs.map((run) => run.count).join(''), loop.status().runs], ['123123', 6]);
  });

  check('signals are taken in order between runs, and true ends the loop', async () => {
    const { clock, loop, runs, joined } = await begin(busyFor(100));
    for (const signal of ['a', false, true, 'never']) loop.signal(signal);
    await clock.advance(299);
    assert.equal(joined.state, 'pending');
    await clock.advance(1);
    assert.deepEqual([runs.map((run) => run.payload), joined.state], [[undefined, 'a', false], 'resolved']);
  });

  check('an Error sent as a signal fails the loop, held or not, without onError', async () => {
    const { clock, loop, joined } = await begin(() => {}, { onError: assert.fail });
    loop.hold();
    loop.signal(boom);
    await clock.advance(0);
    assert.deepEqual([loop.state, joined.value], ['failed', boom]);
  });

  check('a hold or a pause that comes in mid-run is not lost', async () => {
    for (const [call, state] of [
      ['hold', 'held'],
      ['pause', 'paused'],
    ]) {
      const { clock, loop, runs } = await begin(busyFor(10));
      loop[call]();
      assert.equal(loop.state, 'running');
      await clock.advance(60_500);
      assert.deepEqual([loop.state, runs.length, loop.status().nextRun], [state, 1, undefined]);
      loop.resume();
      await clock.advance(600);
      assert.equal(runs.length, 2);
    }
  });

  check('signals wait during a hold, but runNow runs and the hold stays', async () => {
    const { clock, loop, runs } = await begin(() => {});
    loop.hold();
    loop.signal('kept');
    await loop.runNow();
    await clock.advance('1m');
    assert.deepEqual([loop.state, runs.length, runs[1].payload], ['held', 2, undefined]);
    await loop.resume();
    assert.equal(runs[2].payload, 'kept');
  });

  check('runNow waits for the run in flight, and calls that wait together share a run', async () => {
    const { clock, loop, runs } = await begin(busyFor(100));
    const asked = [track(loop.runNow()), track(loop.runNow())];
    await clock.advance(99);
    assert.equal(runs.length, 1);
    await clock.advance(100);
    assert.deepEqual([runs.length, asked[0].state], [2, 'pending']);
    await clock.advance(100);
    assert.deepEqual([runs.length, asked[0].state, asked[1].state], [2, 'resolved', 'resolved']);
    await Promise.all([loop.runNow(), loop.stop(), loop.runNow()]);
    assert.equal(runs.length, 2);
  });

  check('stop lets the run in flight finish within the grace', async () => {
    const { clock, loop, events } = await begin(busyFor(4999));
    await Promise.all([loop.stop(), clock.advance(4999)]);
    assert.deepEqual(outcomes(events), ['done']);
  });

  check('a run cancelled at the end of the grace is neither done nor failed', async () => {
    const options = { retry: { attempts: 3 }, onError: assert.fail, timeout: 5500 };
    const { clock, loop, runs, events } = await begin(busyFor('1h'), options);
    const stopped = track(loop.stop());
    await clock.advance(4999);
    assert.ok(!runs[0].cancellation.isRequested());
    await clock.advance(1);
    assert.deepEqual([stopped.state, loop.state, loop.status().failures], ['resolved', 'stopped', 0]);
    assert.deepEqual([outcomes(events), errorsIn(events), runs.length], [['cancelled'], [], 1]);
  });

  check('a pause inside a run ends at once on stop', async () => {
    const { loop, events } = await begin((self) => self.pause('1h'), { onError: assert.fail });
    await loop.stop();
    assert.deepEqual([loop.state, outcomes(events)], ['stopped', ['cancelled']]);
  });

  check('a real error of a cancelled run is an error event', async () => {
    const { clock, loop, events } = await begin((...args) => busyFor('1h')(...args).catch(() => raise(boom)));
    await Promise.all([loop.stop({ grace: 0 }), clock.advance(0)]);
    assert.deepEqual([loop.state, errorsIn(events)], ['stopped', [boom]]);
  });

  check('without onError a failed run fails the loop', async () => {
    for (const error of [boom, new CancelledError()]) {
      const { loop, events, joined } = await begin(() => raise(error));
      const { state, failures, lastError } = loop.status();
      assert.deepEqual([state, failures, lastError, joined.value], ['failed', 1, error, error]);
      assert.deepEqual([ofType(events, 'run-end')[0].error, errorsIn(events)], [error, []]);
    }
  });

  check('with onError the loop goes on, whatever that returns', async () => {
    const taken = [];
    const onError = (...args) => (taken.push(args), true);
    const { clock, loop, events } = await begin(() => raise(boom), { onError });
    await clock.advance(2999);
    assert.deepEqual(taken, Array(3).fill([boom, loop]));
    assert.deepEqual([loop.state, loop.status().failures, errorsIn(events).length], ['paused', 3, 3]);
  });

  check('an onError that throws fails the loop, and neither error is lost or raised twice', async () => {
    const worse = new Error('worse');
    for (const thrown of [boom, worse]) {
      const { events, joined } = await begin(() => raise(boom), { onError: async () => raise(thrown) });
      assert.deepEqual([joined.value, errorsIn(events)], [thrown, thrown === boom ? [] : [boom]]);
    }
  });

  check('a stop that ends a pause in onError is a clean exit', async () => {
    const { loop, events } = await begin(() => raise(boom), { onError: (_, self) => self.pause('1h') });
    await loop.stop();
    assert.deepEqual([loop.state, errorsIn(events)], ['stopped', [boom]]);
  });

  check('retry tries again with doubling waits before the run counts as failed', async () => {
    const tries = [];
    const fail = (_, run, __, elapsed) => (tries.push([run.count, run.attempt, elapsed()]), raise(boom));
    const retry = { attempts: 4, backoff: 100, maxBackoff: 300 };
    const { clock, loop, events, joined } = await begin(fail, { retry });
    await clock.advance('1m');
    assert.equal(tries.join(' '), '1,1,0 1,2,100 1,3,300 1,4,600');
    assert.deepEqual([joined.value, errorsIn(events).length, loop.status().failures], [boom, 3, 1]);
  });

  check('a retry that succeeds is a done run, and stop ends the wait for one', async () => {
    const flaky = (_, run) => void (run.attempt === 1 && raise(boom));
    const { clock, loop, events } = await begin(flaky, { retry: { attempts: 2 }, onError: assert.fail });
    loop.runNow();
    await clock.advance(1500);
    await loop.stop();
    assert.deepEqual([outcomes(events), loop.status().failures], [['done', 'cancelled'], 0]);
  });

  check('at its timeout a run is cancelled and failed, and the next waits for the callback', async () => {
    const errors = [];
    const deaf = (_, run, clock) => (run.count === 1 ? delay(3500, { clock }) : undefined);
    const { clock, loop, runs } = await begin(deaf, { timeout: 200, onError: (error) => errors.push(error) });
    await clock.advance(199);
    assert.ok(!runs[0].cancellation.isRequested());
    await clock.advance(1);
    assert.ok(runs[0].cancellation.isRequested());
    loop.runNow();
    await clock.advance(3299);
    assert.equal(runs.length, 1);
    await clock.advance(1);
    assert.deepEqual([runs.length, errors.length, errors[0] instanceof TimeoutError], [2, 1, true]);
  });

  check('each try has its own timeout and cancellation', async () => {
    const slowOnce = (_, run, clock) => busyFor(run.attempt === 1 ? '1h' : 150)(_, run, clock);
    const { clock, events } = await begin(slowOnce, { timeout: 200, retry: { attempts: 2, backoff: 0 } });
    await clock.advance(350);
    assert.deepEqual([outcomes(events), errorsIn(events)[0].code], [['done'], 'ERR_TIMEOUT']);
  });

  check(
    'a callback that outlasts its timeout and the grace fails the loop, and is never overlapped',
    async () => {
      const deaf = (_, __, clock, elapsed) => (elapsed() === 0 ? delay('1m', { clock }) : undefined);
      const options = { timeout: '1s', onError: assert.fail, retry: { attempts: 2 } };
      const { clock, loop, runs, joined } = await begin(deaf, options);
      await clock.advance(5999);
      assert.equal(loop.state, 'running');
      await clock.advance(1);
      assert.match(joined.value.message, /"job" was cancelled at its timeout and had not ended 5 s later/);
      loop.start();
      assert.ok((await rejection(loop.join())) instanceof TimeoutError);
      await clock.advance('1m');
      assert.equal(runs.length, 1);
      loop.start();
      await loop.runNow();
      assert.ok(runs.length > 1);
    },
  );

  check('a subscriber that stops the loop as a run begins sees the run begin first', async () => {
    const { clock, loop, events } = await begin(() => {});
    loop.state$.subscribe((state) => state === 'running' && loop.stop());
    events.length = 0;
    await clock.advance('5s');
    const story = events.map((event) => event.state ?? event.type);
    assert.deepEqual(story, ['running', 'run-start', 'stopping', 'run-end', 'stopped']);
  });

  check('bad options are refused at construction', () => {
    for (const [options, message] of [
      [{ timeout: 'never' }, /timeout "never"/],
      [{ retry: 3 }, /such as \{ attempts: \.\.\. \}, not 3/],
      [{ retry: { attempts: 0 } }, /retry\.attempts/],
      [{ onError: true }, /onError option must be a function/],
      [{ store: './state' }, /fileStore\(directory\)/],
    ]) {
      assert.throws(() => make(() => {}, options), message);
    }
  });
}

test('a callback gets the loop as this and as its first argument', () => {
  let seen;
  const callback = function (self) {
    seen = [this, self];
  };
  const loop = started(new PeriodicLoop(callback, 'job', null));
  assert.ok(seen[0] === loop && seen[1] === loop);
  assert.throws(
    () => new PeriodicLoop(undefined, 'job', 1),
    /callback must be a function, not undefined. Write new PeriodicLoop/,
  );
  assert.throws(() => new PeriodicLoop(callback, 'job', 1, null), /takes an object of options.*not null/);
});

test('retried errors are printed, those given to onError are not, and the last is a rejection', async () => {
  const output = printed();
  const clock = virtualClock();
  const retry = { attempts: 2, backoff: 0 };
  started(new PeriodicLoop(() => raise(boom), 'handled', null, { clock, onError: () => {} }));
  started(new PeriodicLoop(() => raise(boom), 'retried', null, { clock, retry }));
  await clock.advance(0);
  assert.deepEqual([output, await takeStrayErrors()], [[['%s', '[retried]', boom]], [boom]]);
});

test('a subclass can wrap the body', async () => {
  const log = [];
  class Wrapped extends PeriodicLoop {
    async loop() {
      log.push('open');
      await super.loop().finally(() => log.push('close'));
    }
  }
  await started(new Wrapped(() => log.push('run') > 0, 'job', 0)).join();
  assert.equal(await rejection(started(new Wrapped(() => raise(boom), 'job', 0)).join()), boom);
  assert.deepEqual(log, ['open', 'run', 'close', 'open', 'close']);
});

test.run();
