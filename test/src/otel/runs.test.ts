import { SpanStatusCode, trace } from '@opentelemetry/api';
import { CronLoop, delay, Loop, LoopGroup, LoopSet, performRun, PeriodicLoop, step } from 'loopwire';
import { enableTelemetry } from 'loopwire/otel';
import { started, virtualClock } from '../../loops/support.js';
import { assert, defer, suite } from '../../support/harness.js';
import { recorded } from './setup.js';

const test = suite('telemetry of runs');

const tracer = () => trace.getTracer('user');
const quiet = (loop) => (loop.events$.subscribe(() => {}), loop);
const boom = () => Promise.reject(Object.assign(new Error('no route'), { code: 'EHOSTUNREACH' }));

test('each run is a root of its own, and the parent of what its callback does', async () => {
  const sdk = recorded();
  const clock = virtualClock('2030-01-01T00:00:00Z');
  const callback = async (_, run) => {
    await delay('2s', { clock });
    tracer().startSpan('query').end();
    if (run.count === 2) await boom();
  };
  const job = new PeriodicLoop(callback, 'job', '1m', { clock, retry: { attempts: 2 }, onError() {} });
  tracer().startActiveSpan('start-up', (span) => {
    started(quiet(new LoopGroup([job], { name: 'app', clock })));
    span.end();
  });
  await clock.advance('70s');

  const [startUp, query, done, firstTry, secondTry, failed, ...rest] = sdk.spans();
  assert.deepEqual([done.name, done.parent, failed.parent, rest], ['run app/job', undefined, undefined, []]);
  assert.equal(new Set([startUp.trace, done.trace, failed.trace]).size, 3);
  assert.deepEqual([query.parent, firstTry.parent, secondTry.parent], [done.id, failed.id, failed.id]);
  assert.deepEqual(failed.attributes, {
    'loopwire.loop.label': 'app/job',
    'loopwire.loop.path': 'app/job',
    'loopwire.run.count': 2,
    'loopwire.run.scheduled_at': '2030-01-01T00:01:02.000Z',
    'loopwire.run.outcome': 'failed',
    'error.type': 'EHOSTUNREACH',
  });
  assert.deepEqual(
    [done.status, failed.status, failed.events],
    [{ code: SpanStatusCode.UNSET }, { code: SpanStatusCode.ERROR, message: 'no route' }, ['exception']],
  );
  const label = { 'loopwire.loop.label': 'app/job' };
  assert.deepEqual(
    (await sdk.points('loopwire.run.duration')).map(({ attributes, value }) => [attributes, value.sum]),
    [
      [{ ...label, 'loopwire.run.outcome': 'done' }, 2],
      [{ ...label, 'loopwire.run.outcome': 'failed', 'error.type': 'EHOSTUNREACH' }, 5],
    ],
  );
});

/** Each span's name, with its parent's and its outcome. */
function outline(spans) {
  return spans.map(({ name, parent, attributes }) => [
    name,
    spans.find(({ id }) => id === parent)?.name,
    attributes['loopwire.step.outcome'] ?? attributes['loopwire.run.outcome'],
  ]);
}

test('each step that does its work is a span, and the parent of what that work does', async () => {
  const sdk = recorded();
  const clock = virtualClock();
  const callback = async (loop, run) => {
    const query = (span, name) => delay(span, { clock }).then(() => tracer().startSpan(name).end());
    await Promise.all([
      step(run, 'page 1', () => query('2s', 'slow')),
      step(run, 's3', () => query('1s', 'fast')),
    ]);
    await step(run, 'flaky', () => run.attempt === 1 && boom());
    await step(run, 'held', ({ save }) => {
      loop.hold();
      return save(1);
    });
  };
  started(quiet(new PeriodicLoop(callback, 'job', '1h', { clock, retry: { attempts: 2 } })));
  await clock.advance('1m');
  const spans = sdk.spans();
  assert.deepEqual(outline(spans), [
    ['fast', 'step s3', undefined],
    ['step s3', 'run job', 'done'],
    ['slow', 'step page *', undefined],
    ['step page *', 'run job', 'done'],
    ['step flaky', 'run job', 'failed'],
    ['step flaky', 'run job', 'done'],
    ['step held', 'run job', 'cancelled'],
    ['run job', undefined, 'cancelled'],
  ]);
  assert.equal(spans[3].attributes['loopwire.step.name'], 'page 1');
  const failures = spans.filter(({ status }) => status.code === SpanStatusCode.ERROR);
  assert.deepEqual([failures, spans[4].attributes['error.type']], [[spans[4]], 'EHOSTUNREACH']);
});

test('the runs that a subclass performs are spans, and its body is in none of them', async () => {
  const sdk = recorded();
  class Bot extends Loop {
    async loop() {
      await performRun(this, (_, run) => step(run, 'poll', () => 1));
      tracer().startSpan('between').end();
      await performRun(this, boom, { onError() {} });
    }
  }
  await started(quiet(new Bot({ name: 'bot' }))).join();
  assert.deepEqual(outline(sdk.spans()), [
    ['step poll', 'run bot', 'done'],
    ['run bot', undefined, 'done'],
    ['between', undefined, undefined],
    ['run bot', undefined, 'failed'],
  ]);
  assert.equal((await sdk.points('loopwire.run.duration')).length, 2);
});

test('lateness, missed slots and restarts are counted', async () => {
  const sdk = recorded();
  const clock = virtualClock('2030-01-01T00:00:00Z');
  const cron = new CronLoop(() => {}, 'cron', '* * * * *', { clock, zone: 'UTC' });
  const flaky = new PeriodicLoop((loop) => loop.status().runs < 3 && boom(), 'flaky', null, { clock });
  started(quiet(new LoopGroup([cron, flaky], { name: 'app', clock, restart: true })));
  await clock.advance('1m');
  clock.jump({ minutes: 1500, seconds: 7 });
  await clock.advance('1m');

  const values = async (name) => (await sdk.points(name)).map(({ attributes, value }) => [attributes, value]);
  assert.deepEqual(await values('loopwire.loop.restarts'), [[{ 'loopwire.loop.label': 'app/flaky' }, 2]]);
  const [[attributes, missed]] = await values('loopwire.slot.missed');
  assert.deepEqual(attributes, { 'loopwire.loop.label': 'app/cron', 'loopwire.slot.reason': 'late' });
  assert.equal(missed + cron.status().runs, 1502, 'every slot was either run or counted as missed');
  const lateness = new Map(
    (await values('loopwire.run.lateness')).map(([labels, { max }]) => [labels['loopwire.loop.label'], max]),
  );
  assert.equal(lateness.get('app/flaky'), 0);
  assert.ok(lateness.get('app/cron') >= 7 && lateness.get('app/cron') < 60);
});

test('10,000 tenants share one label, and other names and error types are bounded too', async () => {
  const sdk = recorded();
  const clock = virtualClock();
  const tenants = new LoopSet({ name: 'tenants', clock });
  for (let n = 0; n < 9999; n++) tenants.add(new PeriodicLoop(() => {}, `t${n}`, null, { clock }));
  tenants.add(
    new LoopGroup([new PeriodicLoop(() => {}, 'sync-last', null, { clock })], { name: 'last', clock }),
  );
  const app = started(quiet(new LoopGroup([tenants], { name: 'app', clock })));
  await clock.advance(0);
  const [{ attributes, value }, ...others] = await sdk.points('loopwire.run.duration');
  assert.deepEqual([attributes['loopwire.loop.label'], value.count, others], ['app/tenants/*', 10_000, []]);
  const last = sdk.spans().at(-1);
  assert.deepEqual(
    [last.name, last.attributes['loopwire.loop.path']],
    ['run app/tenants/*', 'app/tenants/last/sync-last'],
  );

  for (let n = 0; n < 300; n++)
    app.add(
      new PeriodicLoop(() => Promise.reject({ code: `E${n}` }), `job${n}`, null, { clock, onError() {} }),
    );
  await clock.advance(0);
  const points = await sdk.points('loopwire.run.duration');
  const distinct = (name) => new Set(points.map(({ attributes }) => attributes[name]).filter(Boolean));
  assert.deepEqual([distinct('loopwire.loop.label').size, distinct('error.type').size], [201, 51]);
  assert.ok(distinct('loopwire.loop.label').has('_OTHER') && distinct('error.type').has('_OTHER'));
});

test('it stays on until every caller has turned it off, which ends the spans in flight', async () => {
  const sdk = recorded();
  const clock = virtualClock();
  const second = enableTelemetry();
  started(new PeriodicLoop(() => delay('1s', { clock }), 'job', '1s', { clock }));
  second();
  second();
  await clock.advance('2.5s');
  assert.equal(sdk.spans().length, 1);
  sdk.disable();
  await clock.advance('9s');
  assert.deepEqual(
    sdk.spans().map(({ attributes }) => attributes['loopwire.run.outcome']),
    ['done', undefined],
  );
  assert.throws(() => enableTelemetry({ tracerProvider: {} }), /takes no arguments/);
});

test('a span processor that throws fails no run, and errors of loops are still printed', async () => {
  const [printed, original] = [[], console.error];
  console.error = (...parts) => printed.push(parts.join(' '));
  defer(() => (console.error = original));
  recorded([{ onStart: () => assert.fail('broken processor'), onEnd() {}, async forceFlush() {} }]);
  const clock = virtualClock();
  const job = new PeriodicLoop((loop) => loop.status().runs === 3 && boom(), 'job', '1s', {
    clock,
    retry: { attempts: 2 },
    onError() {},
  });
  started(job);
  await clock.advance('5s');
  assert.deepEqual([job.status().runs, job.status().failures, printed.length], [5, 1, 2]);
  assert.match(printed.join('\n'), /loopwire\/otel.*broken processor[^]*\[job\] Error: no route/);
});

test.run();
