import {
  CancelledError,
  CompositeCancellation,
  DeferredCancellation,
  GenericLoop,
  PeriodicLoop,
  delay,
  graceEnded,
  race,
} from 'loopwire';
import { BehaviorSubject, NEVER, Observable, Subject, finalize, from, of, takeUntil, throwError } from 'rxjs';
import { assert, rejection, suite } from '../support/harness.js';
import { collect, ofType, service, started, virtualClock } from './support.js';

const test = suite('RxJS');

for (const [how, wrap] of Object.entries({
  directly: (value) => value,
  'in a promise': async (value) => value,
})) {
  test(`a run lasts until the Observable that it returns ${how} completes, and ignores its values`, async () => {
    const [clock, work] = [virtualClock(), new Subject()];
    const loop = started(new PeriodicLoop(() => wrap(work), 'job', '1h', { clock }));
    await clock.advance('1m');
    work.next(true);
    assert.equal(loop.state, 'running');
    work.complete();
    await clock.advance(0);
    assert.deepEqual([loop.state, loop.status().lastRun.duration], ['paused', 60_000]);
  });
}

test("an Observable's error fails the run, and its last value is a GenericLoop's result", async () => {
  const [clock, error] = [virtualClock(), new Error('down')];
  const results = [of('1h', '1s'), throwError(() => error)];
  const loop = started(new GenericLoop(() => results.shift(), 'job', { clock }));
  const [failure] = await Promise.all([rejection(loop.join()), clock.advance('1s')]);
  assert.equal(failure, error);
});

test("a run's timeout and the end of a grace unsubscribe", async () => {
  const [clock, ends] = [virtualClock(), []];
  const endless = () => NEVER.pipe(finalize(() => ends.push(clock.monotonic())));
  const loop = started(new PeriodicLoop(endless, 'job', '1s', { clock, timeout: '10s', onError() {} }));
  const events = collect(loop.events$);
  await clock.advance('12s');
  await Promise.all([loop.stop(), clock.advance('5s')]);
  assert.deepEqual(
    [ends, ofType(events, 'run-end').map(({ outcome }) => outcome)],
    [
      [10_000, 17_000],
      ['failed', 'cancelled'],
    ],
  );
});

test('cancellations are Observables that give their error once', async () => {
  const clock = virtualClock();
  const [loop, source, deferred] = [
    started(service('service', clock)),
    new Subject(),
    new DeferredCancellation(),
  ];
  const values = collect(source.pipe(takeUntil(loop.cancellation), takeUntil(graceEnded(loop))));
  source.next(1);
  await loop.stop();
  source.next(2);
  deferred.cancel('why');
  assert.deepEqual([values, source.observed], [[1], false]);
  assert.deepEqual(
    collect(from(deferred.cancellation)).map(({ cause }) => cause),
    ['why'],
  );
});

test('as a signal, an Observable cancels with its first value or its error, and each use subscribes once', async () => {
  const [clock, subject] = [virtualClock(), new Subject()];
  let subscriptions = 0;
  const signal = new Observable((subscriber) => (subscriptions++, subject.subscribe(subscriber)));
  const loop = started(new PeriodicLoop(() => {}, 'job', '1h', { clock, signal }));
  const composite = new CompositeCancellation(signal);
  const raced = rejection(race([new Promise(() => {})], { signal }));
  await clock.advance(1);
  subject.next('why');
  await loop.join();
  assert.deepEqual([(await raced).cause, composite.isRequested(), subscriptions], ['why', true, 3]);

  await Promise.all([delay(1, { clock, signal }), clock.advance(1)]);
  assert.equal(subject.observed, false);
  assert.ok((await rejection(race([1], { signal: new BehaviorSubject(0) }))) instanceof CancelledError);
  assert.equal((await rejection(delay(1, { clock, signal: throwError(() => 'broken') }))).cause, 'broken');
  await Promise.all([delay(1, { clock, signal: of() }), clock.advance(1)]);
});

test('what a loop offers to observe is read-only', () => {
  const loop = new PeriodicLoop(() => {}, 'job', '1h');
  for (const values$ of [loop.state$, loop.events$, loop.signals$])
    assert.deepEqual([values$ instanceof Observable, 'next' in values$], [true, false]);
});

test.run();
