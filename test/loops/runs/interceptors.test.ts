import { AsyncLocalStorage } from 'node:async_hooks';
import {
  GenericLoop,
  Loop,
  LoopGroup,
  LoopSet,
  PeriodicLoop,
  delay,
  interceptRuns,
  pathOf,
  performRun,
} from 'loopwire';
import { defer as lazily, of } from 'rxjs';
import { assert, defer, suite } from '../../support/harness.js';
import { collect, errorsIn, loopOf, raise, started, virtualClock } from '../support.js';

const test = suite('interceptRuns');

test('each try below a loop is wrapped, outermost first, until the interceptor is removed', async () => {
  const [clock, log] = [virtualClock(), []];
  const flaky = (_, run) => (log.push('call'), run.count + run.attempt === 2 && raise(new Error('once')));
  const job = new PeriodicLoop(flaky, 'job', '1h', { clock, retry: { attempts: 2 } });
  const app = new LoopGroup([job], { clock, name: 'app' });
  const note =
    (name) =>
    ({ loop, run }, next) => (log.push(`${name} ${pathOf(loop)} ${run.attempt}`), next());
  const removers = [
    interceptRuns(job, note('c')),
    interceptRuns(app, note('a')),
    interceptRuns(app, note('b')),
  ];
  collect(app.events$);
  started(app);
  await clock.advance('1m');
  for (const remove of [...removers, ...removers]) remove();
  await clock.advance('1h');
  const wrapped = (attempt) => [...[...'abc'].map((name) => `${name} app/job ${attempt}`), 'call'];
  assert.deepEqual(log, [...wrapped(1), ...wrapped(2), 'call']);
});

test("its context reaches callbacks, Observables and a subclass's runs, and results stay the callback's", async () => {
  const [clock, storage, seen] = [virtualClock(), new AsyncLocalStorage(), []];
  const look = () => (seen.push(storage.getStore()), '1m');
  const set = new LoopSet({ clock });
  defer(interceptRuns(set, async ({ loop }, next) => void (await storage.run(loop.name, next))));
  started(set).add(new GenericLoop(async () => lazily(() => of(look())), 'generic', { clock }));
  set.add(loopOf(Loop, async (loop) => void seen.push(await performRun(loop, look)), { name: 'bot', clock }));
  await clock.advance('1m');
  assert.deepEqual(seen, ['generic', 'bot', '1m', 'generic']);
});

const [own, theirs] = [new Error('own'), new Error('theirs')];
const faults = {
  throws: [() => raise(theirs), 0, [/theirs/]],
  'never calls next': [() => {}, 0, [/"job" ended without calling next/]],
  'calls next too late': [(_, next) => void setImmediate(next), 0, [/without calling next/]],
  'calls next twice': [(_, next) => next().catch(next), 1, [/own/, /called next\(\) twice/]],
  'swallows the error': [(_, next) => next().catch(() => {}), 1, [/own/]],
  'does not wait': [(_, next) => void next(), 1, [/own/]],
  'throws without waiting': [(_, next) => (next(), raise(theirs)), 1, [/own/, /theirs/]],
};
for (const [kind, [interceptor, calls, patterns]] of Object.entries(faults)) {
  test(`an interceptor that ${kind} fails the run clearly, and no other loop's`, async () => {
    const [clock, log] = [virtualClock(), []];
    const callback = () => (log.push('job'), delay(5, { clock }).then(() => raise(own)));
    const job = new PeriodicLoop(callback, 'job', '1h', { clock, onError() {} });
    const other = new PeriodicLoop(() => {}, 'other', '1h', { clock });
    defer(interceptRuns(job, interceptor));
    const app = new LoopGroup([job, other], { clock });
    const events = collect(app.events$);
    started(app);
    await clock.advance('1m');
    assert.deepEqual([log.length, job.status().failures, other.status().failures], [calls, 1, 0]);
    assert.equal(errorsIn(events).length, patterns.length);
    patterns.forEach((pattern, index) => assert.match(errorsIn(events)[index].message, pattern));
  });
}

test('bad arguments are refused', () => {
  assert.throws(() => interceptRuns(() => {}), /takes a loop first/);
  assert.throws(() => interceptRuns(new LoopSet(), {}), /must be a function/);
});

test.run();
