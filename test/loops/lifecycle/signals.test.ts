import { CancelledError, delay, ResumableSignalLoop, SignalLoop } from 'loopwire';
import { assert, rejection, suite } from '../../support/harness.js';
import { collect, errorsIn, loopOf, raise, started, track, virtualClock } from '../support.js';

const test = suite('signals');
const boom = new Error('boom');

/** A loop that notes what each `waitSignal(rival(loop))` gives, then works for `work` ms. `true` ends it. */
function listener(Base, { rival = () => undefined, work = 0 } = {}) {
  const clock = virtualClock();
  const got = [];
  const body = async (self) => {
    while (got.at(-1) !== true) {
      got.push(await self.waitSignal(rival(self, clock)));
      if (work > 0) await delay(work, { clock, signal: self.cancellation });
    }
  };
  return { clock, got, loop: started(loopOf(Base, body, { clock })) };
}

for (const Base of [SignalLoop, ResumableSignalLoop]) {
  const check = (title, body) => test(`${Base.name}: ${title}`, body);

  check('takeSignals gives a stopping body what is queued, and leaves the errors', async () => {
    const taken = [];
    const body = async (self) => {
      try {
        await delay(Infinity, { signal: self.cancellation });
      } finally {
        taken.push(self.takeSignals(), self.takeSignals());
      }
    };
    const loop = started(loopOf(Base, body));
    const events = collect(loop.events$);
    for (const value of [1, boom, undefined, 3]) loop.signal(value);
    await loop.stop();
    assert.deepEqual([taken, errorsIn(events)], [[[1, undefined, 3], []], [boom]]);
  });

  check('signals sent while the body is busy queue in order, whatever their value', async () => {
    const { clock, got, loop } = listener(Base, { work: 10 });
    const sent = [1, undefined, null, false, 0, 'six', { seven: 7 }];
    const seen = collect(loop.signals$);
    assert.equal(loop.state, 'paused');
    for (const value of sent) loop.signal(value);
    assert.deepEqual([seen, loop.state], [sent, 'running']);
    await clock.advance(100);
    assert.deepEqual(got, sent);
  });

  check('an Error sent as a signal is thrown, in its turn', async () => {
    const { got, loop } = listener(Base);
    for (const value of [1, 2, boom, 3]) loop.signal(value);
    assert.deepEqual([await rejection(loop.join()), got], [boom, [1, 2]]);
  });

  check('waitSignal gives the result or error of a promise that comes first', async () => {
    let round = 0;
    const rival = (_, clock) => delay(10, { clock }).then(() => (++round < 3 ? round : raise(boom)));
    const { clock, got, loop } = listener(Base, { rival });
    const joined = track(loop.join());
    await clock.advance(30);
    assert.deepEqual([got, joined.value], [[1, 2], boom]);
  });

  check('the later rejection of a promise that lost is one error event', async () => {
    const clock = virtualClock();
    const doomed = delay(10, { clock }).then(() => raise(boom));
    const body = async (self) => {
      await self.waitSignal(doomed);
      await self.waitSignal(doomed);
      await self.waitSignal(delay('1h', { clock, signal: self.cancellation }));
    };
    const loop = started(loopOf(Base, body, { clock }));
    const events = collect(loop.events$);
    loop.signal(1);
    loop.signal(2);
    await clock.advance(10);
    assert.ok(loop.isRunning());
    await loop.stop();
    await clock.advance(0);
    assert.deepEqual(errorsIn(events), [boom]);
  });

  check('past 10,000 waiting signals, signal throws and none of those is lost', async () => {
    const { got, loop } = listener(Base);
    for (let value = 0; value < 10_000; value++) loop.signal(value);
    loop.signal(true);
    assert.throws(() => loop.signal('too many'), { code: 'ERR_QUEUE_FULL' });
    await loop.join();
    assert.deepEqual(got, [...Array(10_000).keys(), true]);
  });

  check('signals to a loop that is not running are ignored, and none outlives a stop', async () => {
    const { clock, got, loop } = listener(Base, { work: 10 });
    loop.signal('taken');
    loop.signal('queued');
    await clock.advance(0);
    await loop.stop();
    loop.signal('ignored');
    loop.signal(boom);
    await assert.rejects(loop.waitSignal(), { code: 'ERR_NOT_RUNNING' });
    loop.start();
    await clock.advance(100);
    assert.deepEqual(got, ['taken']);
  });

  check('stop makes a pending waitSignal throw CancelledError', async () => {
    const { loop } = listener(Base);
    const waits = [loop.waitSignal(), loop.waitSignal(new Promise(() => {}))];
    const stopped = loop.stop();
    for (const wait of [...waits, loop.waitSignal()]) await assert.rejects(wait, CancelledError);
    await stopped;
  });

  check('a waitSignal that the body leaves behind settles', async () => {
    const clock = virtualClock();
    let left;
    started(loopOf(Base, (self) => void (left = track(self.waitSignal())), { clock }));
    await clock.advance(0);
    assert.ok(left.value instanceof CancelledError);
  });

  check(
    'an Error that was never taken is an error event, and an answer to it reaches no later start',
    async () => {
      const { clock, got, loop } = listener(Base);
      const events = collect(loop.events$);
      loop.events$.subscribe((event) => event.type === 'error' && loop.signal('stale'));
      loop.signal(true);
      loop.signal(boom);
      await loop.join();
      assert.deepEqual([errorsIn(events), got.splice(0)], [[boom], [true]]);
      loop.start();
      await clock.advance(0);
      assert.deepEqual(got, []);
    },
  );

  check('a subscriber that sends a signal does not reorder them', async () => {
    const { got, loop } = listener(Base);
    loop.signals$.subscribe((value) => value === 1 && loop.signal(true));
    const seen = collect(loop.signals$);
    loop.signal(1);
    await loop.join();
    assert.deepEqual([...seen, ...got], [1, true, 1, true]);
  });

  check('waitSignal refuses a span in place of a promise', () => {
    assert.throws(() => listener(Base).loop.waitSignal('1s'), /takes a promise/);
  });
}

test('a signal that wins drops that one pause, timer and all', async () => {
  const clock = virtualClock();
  const loop = started(loopOf(ResumableSignalLoop, () => delay('1s', { clock }), { clock }));
  const won = loop.waitSignal(loop.pause('1h'));
  assert.equal(clock.pendingTimers, 2);
  loop.signal('go');
  assert.deepEqual([await won, clock.pendingTimers], ['go', 1]);

  const other = track(loop.pause(500));
  loop.signal('queued');
  assert.equal(await loop.waitSignal(loop.pause('1h')), 'queued');
  await clock.advance(499);
  assert.equal(other.state, 'pending');
  await clock.advance(1);
  assert.equal(other.state, 'resolved');
  await clock.advance(500);
});

test('a signal sent as the pause ends is not lost', async () => {
  const { clock, got, loop } = listener(ResumableSignalLoop, { rival: (self) => self.pause('1s') });
  loop.resume();
  loop.signal('after');
  await clock.advance(0);
  assert.deepEqual(got, [undefined, 'after']);
});

test('two waits on one pause both end with it', async () => {
  const { clock, loop } = listener(ResumableSignalLoop);
  const pause = loop.pause(10);
  const waits = [track(loop.waitSignal(pause)), track(loop.waitSignal(pause))];
  await clock.advance(10);
  assert.deepEqual([waits[0].state, waits[1].state], ['resolved', 'resolved']);
});

for (const [idiom, rival] of [
  ['waitSignal()', undefined],
  ['waitSignal(pause())', (self) => self.pause('1s')],
]) {
  test(`in ${idiom}, signals wait during a hold`, async () => {
    const { clock, got, loop } = listener(ResumableSignalLoop, { rival });
    loop.hold();
    loop.signal(1);
    loop.signal(2);
    await clock.advance('1h');
    assert.deepEqual([loop.state, got], ['held', []]);
    loop.resume();
    await clock.advance(0);
    assert.deepEqual([loop.state, got], ['paused', [1, 2]]);
  });

  test(`in ${idiom}, true or an Error lifts a hold`, async () => {
    for (const last of [true, boom]) {
      const { got, loop } = listener(ResumableSignalLoop, { rival });
      loop.hold();
      loop.signal(1);
      loop.signal(last);
      await loop.join().catch((error) => got.push(error));
      assert.deepEqual(got, [1, last]);
    }
  });
}

test.run();
