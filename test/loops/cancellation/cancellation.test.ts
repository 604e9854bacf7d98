import { getEventListeners } from 'node:events';
import {
  all,
  any,
  CancelledError,
  CompositeCancellation,
  CompositeError,
  DeferredCancellation,
  delay,
  NullCancellation,
  race,
  settle,
  some,
  timeout,
  TimeoutCancellation,
  TimeoutError,
} from 'loopwire';
import { assert, rejection, suite, takeStrayErrors } from '../../support/harness.js';
import { raise, track, virtualClock } from '../support.js';

const test = suite('cancellation');
const listeners = (signal) => getEventListeners(signal, 'abort').length;
const boom = new Error('boom');
const bang = new Error('bang');

/** A member that never ends, and keeps the cancellation it was given. */
function endless() {
  const member = (cancellation) => ((member.cancellation = cancellation), new Promise(() => {}));
  return member;
}

test('a cancellation is observed in four ways, and the first reason stands', () => {
  const source = new DeferredCancellation();
  const { cancellation } = source;
  const { signal } = cancellation;
  const heard = [];
  const hear = (error) => heard.push(error.cause);
  cancellation.subscribe(hear);
  cancellation.subscribe(hear);
  cancellation.subscribe(hear)();
  cancellation.throwIfRequested();
  assert.deepEqual(
    [cancellation.isRequested(), signal.aborted, cancellation.cancel],
    [false, false, undefined],
  );

  source.cancel('first');
  source.cancel('second');
  assert.deepEqual(heard, ['first', 'first']);
  assert.ok(cancellation.isRequested());
  assert.throws(() => cancellation.throwIfRequested(), CancelledError);
  assert.throws(() => cancellation.throwIfRequested(), { cause: 'first', code: 'ERR_CANCELLED' });
  assert.equal(cancellation.signal, signal);
  assert.equal(signal.reason.cause, 'first');
  cancellation.subscribe(hear);
  assert.equal(heard.length, 3);
  assert.throws(() => cancellation.subscribe('later'), /must be a function/);
});

test('a signal first asked for after the request is already aborted', () => {
  const source = new DeferredCancellation();
  source.cancel();
  assert.ok(source.cancellation.signal.aborted);
});

test('a subscriber that throws is heard of, and does not keep the rest from running', async () => {
  const source = new DeferredCancellation();
  let calls = 0;
  source.cancellation.subscribe(() => raise(boom));
  source.cancellation.subscribe(() => calls++);
  source.cancel();
  assert.equal(calls, 1);
  assert.deepEqual(await takeStrayErrors(), [boom]);
});

test('NullCancellation is never requested', () => {
  const never = new NullCancellation();
  never.subscribe(assert.fail)();
  never.throwIfRequested();
  assert.deepEqual([never.isRequested(), never.signal.aborted], [false, false]);
});

test('TimeoutCancellation is requested after its span, unless disposed', async () => {
  const clock = virtualClock();
  const [limit, disposed] = [1, 2].map(() => new TimeoutCancellation('1s', { clock }));
  disposed[Symbol.dispose]();
  await clock.advance(999);
  assert.ok(!limit.isRequested());
  await clock.advance(1);
  assert.ok(limit.signal.reason.cause instanceof TimeoutError);
  assert.ok(!disposed.isRequested());
});

test('CompositeCancellation takes the first reason of any source, watched or not', () => {
  for (const isWatched of [false, true]) {
    const [early, late] = [new DeferredCancellation(), new DeferredCancellation()];
    const composite = new CompositeCancellation(
      late.cancellation,
      new NullCancellation(),
      early.cancellation,
    );
    const heard = [];
    if (isWatched) composite.subscribe((error) => heard.push(error.cause));
    assert.ok(!composite.isRequested());
    early.cancel('early');
    late.cancel('late');
    assert.deepEqual(heard, isWatched ? ['early'] : []);
    assert.throws(() => composite.throwIfRequested(), { cause: 'early' });
  }
  assert.ok(!new CompositeCancellation().isRequested());
});

test('CompositeCancellation listens to an AbortSignal only while it has to', () => {
  const controller = new AbortController();
  const [composite, disposed] = [1, 2].map(() => new CompositeCancellation(controller.signal));
  assert.equal(listeners(controller.signal), 0);
  const unsubscribe = composite.subscribe(() => {});
  assert.equal(listeners(controller.signal), 1);
  unsubscribe();
  assert.ok(!disposed.signal.aborted);
  disposed[Symbol.dispose]();
  assert.equal(listeners(controller.signal), 0);
  controller.abort(boom);
  assert.equal(composite.signal.reason.cause, boom);
  assert.ok(!disposed.isRequested());
});

const calls = {
  all: (member, options) => all([member], options),
  some: (member, options) => some([member], 1, options),
  settle: (member, options) => settle([member], options),
  race: (member, options) => race([member], options),
  any: (member, options) => any([member], options),
  timeout: (member, options) => timeout(member, '1h', options),
};

/** Each kind of value that a `signal` option takes, with the function that fires it. */
function sources() {
  const controller = new AbortController();
  const [ours, inner] = [new DeferredCancellation(), new DeferredCancellation()];
  const theirs = {
    isRequested: () => inner.cancellation.isRequested(),
    throwIfRequested: () => inner.cancellation.throwIfRequested(),
    subscribe: (callback) => inner.cancellation.subscribe(callback),
  };
  return [
    [controller.signal, () => controller.abort('why')],
    [ours.cancellation, () => ours.cancel('why')],
    [theirs, () => inner.cancel('why')],
  ];
}

for (const [name, call] of Object.entries(calls)) {
  test(`${name} rejects with CancelledError on any kind of signal, and cancels its members`, async () => {
    for (const [signal, cancel] of sources()) {
      const member = endless();
      const result = rejection(call(member, { signal }));
      cancel();
      assert.ok((await result) instanceof CancelledError);
      assert.equal((await result).cause, 'why');
      assert.ok(member.cancellation.isRequested());

      const unstarted = endless();
      await assert.rejects(call(unstarted, { signal }), CancelledError);
      assert.equal(unstarted.cancellation, undefined);
      await assert.rejects(call(Promise.reject(boom), { signal }), CancelledError);
    }
  });

  test(`${name} unsubscribes on every outcome`, async () => {
    const { signal } = new AbortController();
    const results = [call(() => 1, { signal }), call(() => raise(boom), { signal })];
    assert.equal(listeners(signal), 1);
    await Promise.allSettled(results);
    assert.equal(listeners(signal), 0);
  });
}

test('delay is a sleep that a signal ends', async () => {
  const clock = virtualClock();
  for (const [signal, cancel] of sources()) {
    const [short, long] = ['1s', '1h'].map((span) => track(delay(span, { clock, signal })));
    await clock.advance('1s');
    cancel();
    await assert.rejects(delay(1, { clock, signal }), CancelledError);
    assert.deepEqual([short.state, long.state, long.value.cause], ['resolved', 'rejected', 'why']);
  }
  const { signal } = new AbortController();
  await delay(1, { signal });
  assert.equal(listeners(signal), 0);
});

test('a signal of the wrong kind is refused with the remedy', async () => {
  await assert.rejects(delay(1, { signal: new AbortController() }), /Pass its \.signal/);
  await assert.rejects(delay(1, { signal: new DeferredCancellation() }), /Pass its \.cancellation/);
  await assert.rejects(all([], { signal: 'SIGINT' }), /AbortSignal or a Cancellation, not "SIGINT"/);
});

test('timeout gives the result in time, or TimeoutError and cancels the member', async () => {
  const clock = virtualClock();
  assert.equal(await timeout(Promise.resolve(1), '1s', { clock }), 1);
  assert.equal(await rejection(timeout(() => raise(boom), '1s', { clock })), boom);
  assert.equal(clock.pendingTimers, 0);
  const member = endless();
  const late = track(timeout(member, '1s', { clock }));
  await clock.advance(999);
  assert.equal(late.state, 'pending');
  await clock.advance(1);
  assert.ok(late.value instanceof TimeoutError);
  assert.equal(member.cancellation.signal.reason.cause, late.value);
});

test('all keeps the shape and order that it was given', async () => {
  const slow = () => delay(2).then(() => 'slow');
  assert.deepEqual(await all([slow, Promise.resolve(2), 3]), ['slow', 2, 3]);
  assert.deepEqual(await all(new Set([slow, () => 2]).values()), ['slow', 2]);
  assert.deepEqual(Object.entries(await all({ a: slow, b: () => 2 })).flat(), ['a', 'slow', 'b', 2]);
  assert.deepEqual(await all(new Map([[boom, slow]])), new Map([[boom, 'slow']]));
  assert.deepEqual([await all([]), await all({})], [[], {}]);
  assert.deepEqual(Object.keys(await all(JSON.parse('{"__proto__":1}'))), ['__proto__']);
});

test('all rejects with the first error and cancels the rest', async () => {
  const member = endless();
  assert.equal(await rejection(all([member, Promise.reject(boom), () => raise(bang)])), boom);
  assert.ok(member.cancellation.isRequested());
});

test('some gives the first successes by key, and cancels only the rest', async () => {
  const member = endless();
  let winner;
  const members = { a: member, b: () => raise(boom), c: (own) => ((winner = own), 3), d: async () => 4 };
  assert.deepEqual(await some(members, 2), { c: 3, d: 4 });
  assert.deepEqual([member.cancellation.isRequested(), winner.isRequested()], [true, false]);
  assert.deepEqual(await some([endless(), () => 'b'], 1), new Map([[1, 'b']]));
  assert.deepEqual(await some([endless()], 0), new Map());
});

test('some rejects as soon as the count is out of reach', async () => {
  const member = endless();
  const error = await rejection(some({ a: member, b: () => raise(boom), c: () => raise(bang) }, 2));
  assert.ok(error instanceof CompositeError && error instanceof AggregateError);
  assert.deepEqual([error.reasons, error.errors], [{ b: boom, c: bang }, [boom, bang]]);
  assert.ok(member.cancellation.isRequested());
  await assert.rejects(some([1], 2), /only 1 were given/);
  await assert.rejects(some([1], 0.5), /whole number/);
});

test('settle gives errors and values by key', async () => {
  assert.deepEqual(await settle({ a: () => 1, b: () => raise(boom) }), [{ b: boom }, { a: 1 }]);
  assert.deepEqual(await settle([Promise.reject(undefined), 2]), [
    new Map([[0, undefined]]),
    new Map([[1, 2]]),
  ]);
  assert.deepEqual(await settle(new Map([['k', () => 1]])), [new Map(), new Map([['k', 1]])]);
});

test('race takes the first to settle, and any the first success', async () => {
  const [outraced, outdone] = [endless(), endless()];
  assert.equal(await race([outraced, () => 1]), 1);
  assert.equal(await rejection(race({ a: endless(), b: () => raise(boom) })), boom);
  assert.equal(await any([outdone, () => raise(boom), () => delay(1).then(() => 3)]), 3);
  assert.ok(outraced.cancellation.isRequested() && outdone.cancellation.isRequested());
  const error = await rejection(any(new Map([['k', () => raise(boom)]])));
  assert.deepEqual([error.code, error.reasons], ['ERR_COMPOSITE', new Map([['k', boom]])]);
});

test('race and any reject empty input, and all of them what is no collection', async () => {
  await assert.rejects(race([]), /no members/);
  await assert.rejects(any({}), CompositeError);
  await assert.rejects(all(Promise.resolve([])), /not a single promise/);
  await assert.rejects(settle('abc'), /iterable, a record or a Map, not "abc"/);
});

test('a loser that unwinds when cancelled is no unhandled rejection', async () => {
  assert.equal(await race([(signal) => delay('1h', { signal }), () => 1]), 1);
  assert.deepEqual(await takeStrayErrors(), []);
});

test.run();
