import { LoopGroup, LoopSet, ResumableSignalLoop } from 'loopwire';
import { assert, suite } from '../../support/harness.js';
import { collect, errorsIn, loopOf, resource, started, virtualClock } from '../support.js';

const test = suite('kept signals');
const restart = { backoff: '1s' };

/** A loop that records its signals in `got`, and fails at 'bad'. */
function sender(clock) {
  const got = [];
  const body = async (self) => {
    for (let value; (value = await self.waitSignal()) !== 'bad';) got.push(value);
    throw new Error('bad');
  };
  return Object.assign(loopOf(ResumableSignalLoop, body, { clock }), { got });
}

function setOf(loop, options) {
  const set = new LoopSet(options);
  set.add(loop);
  return set;
}

const trees = {
  'a group': (loop, clock) => new LoopGroup([loop], { clock, restart }),
  'a set': (loop, clock) => setOf(loop, { clock, restart }),
  'a group that is restarted as a whole': (loop, clock) =>
    new LoopGroup([new LoopGroup([resource('db', clock), loop], { clock })], { clock, restart }),
};

for (const [name, make] of Object.entries(trees)) {
  test(`a member of ${name} keeps its signals through a restart, but for true and Errors`, async () => {
    const clock = virtualClock();
    const loop = sender(clock);
    const app = started(make(loop, clock));
    const [events, sent] = [collect(app.events$), collect(loop.signals$)];
    await clock.advance(100);
    const unread = new Error('unread');
    for (const value of ['bad', 1, true, unread, 2]) loop.signal(value);
    await clock.advance(10);
    for (const value of [3, true, new Error('ignored')]) loop.signal(value);
    app.signal(4);
    await clock.advance('2s');
    assert.deepEqual(loop.got, [1, 2, 3, 4]);
    assert.deepEqual(sent, ['bad', 1, true, unread, 2, 3, 4]);
    assert.deepEqual(
      errorsIn(events).map(({ message }) => message),
      ['unread', 'bad'],
    );
    await Promise.all([app.stop(), clock.advance(10)]);
  });

  test(`a member of ${name} keeps at most 10,000 signals, and none once the restart is called off`, async () => {
    const clock = virtualClock();
    const loop = sender(clock);
    const app = started(make(loop, clock));
    collect(app.events$);
    await clock.advance(100);
    for (const value of ['bad', 0]) loop.signal(value);
    await clock.advance(10);
    for (let value = 1; value < 10_000; value++) loop.signal(value);
    assert.throws(() => loop.signal('more'), { code: 'ERR_QUEUE_FULL' });
    await app.stop();
    loop.signal('ignored');
    app.start();
    await clock.advance('1s');
    assert.deepEqual([loop.got, loop.state], [[], 'paused']);
    await Promise.all([app.stop(), clock.advance(10)]);
  });
}

test('a member that was held takes no kept signal until it is resumed', async () => {
  const clock = virtualClock();
  const loop = sender(clock);
  collect(started(new LoopGroup([loop], { clock, restart })).events$);
  loop.signal('bad');
  loop.hold();
  loop.signal(1);
  await clock.advance('2s');
  assert.deepEqual([loop.got, loop.state], [[], 'held']);
  await loop.resume();
  await clock.advance(0);
  assert.deepEqual(loop.got, [1]);
});

test('signals that wait for a first start outlast the failed tries of their group', async () => {
  const clock = virtualClock();
  const loop = sender(clock);
  const db = resource('db', clock, [], { fails: () => clock.monotonic() < 1000 && new Error('down') });
  const app = started(new LoopGroup([new LoopGroup([db, loop], { clock })], { clock, restart: true }));
  collect(app.events$);
  const values = [...Array(60).keys()];
  for (const value of values) {
    loop.signal(value);
    await clock.advance(50);
  }
  assert.deepEqual(loop.got, values);
  await Promise.all([app.stop(), clock.advance(10)]);
});

test.run();
