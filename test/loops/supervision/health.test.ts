import {
  checkHealth,
  CronLoop,
  delay,
  GenericLoop,
  LoopGroup,
  LoopSet,
  PeriodicLoop,
  ResourceLoop,
} from 'loopwire/loops';
import { assert, defer, suite } from '../../support/harness.js';
import { started, virtualClock } from '../support.js';

const test = suite('checkHealth');

const HEALTHY = { live: true, ready: true, problems: [] };
const fail = () => Promise.reject(new Error('the upstream is down'));

/** The health in one line, such as `live ready app/sync:failing`. */
function summary(loop) {
  const { live, ready, problems } = checkHealth(loop);
  const words = problems.map(({ path, kind }) => `${path}:${kind}`);
  return [live && 'live', ready && 'ready', ...words].filter(Boolean).join(' ');
}

/** A started group named `app`, whose survived errors are not printed. */
function appOf(loops, options) {
  const app = new LoopGroup(loops, { name: 'app', ...options });
  app.events$.subscribe(() => {});
  return started(app);
}

/** A callback that ignores its cancellation until `release()` is called. */
function hang() {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  return Object.assign(() => released, { release });
}

const slowResource = (name, clock, span) =>
  new ResourceLoop((signal) => delay(span, { clock, signal }), { name, clock, close() {} });

test('loops that wait, are held or have ended are healthy for any length of time', async () => {
  const clock = virtualClock();
  const [held, stopped] = ['held', 'stopped'].map(
    (name) => new PeriodicLoop(() => {}, name, '1s', { clock }),
  );
  const yearly = new CronLoop(() => {}, 'yearly', '@yearly', { clock, timeout: '1s' });
  const app = appOf([held, stopped, yearly, new PeriodicLoop(() => true, 'once', '1s', { clock })], {
    clock,
  });
  held.hold();
  await stopped.stop();
  await clock.advance('100 days');
  assert.deepEqual(checkHealth(app), HEALTHY);
  assert.throws(() => checkHealth([app]), /takes one loop or group/);
});

test('the top loop is not ready before its start or from its stop on, and not live once it has failed', async () => {
  const clock = virtualClock();
  let callback: any = () => delay('1s', { clock });
  const loop = new PeriodicLoop(() => callback(), 'job', '1m', { clock });
  assert.equal(summary(loop), 'live job:starting');
  loop.start();
  assert.equal(summary(loop), 'live ready');
  const [stoppedAt, stopped] = [clock.now(), loop.stop()];
  await clock.advance(500);
  assert.deepEqual([summary(loop), checkHealth(loop).problems[0].since], ['live job:stopping', stoppedAt]);
  await clock.advance(500);
  await stopped;
  assert.equal(summary(loop), 'live job:stopping');

  callback = fail;
  loop.start();
  await assert.rejects(loop.join());
  const failedAt = clock.now();
  await clock.advance('1h');
  assert.deepEqual(checkHealth(loop), {
    live: false,
    ready: false,
    problems: [
      { path: 'job', kind: 'failed', since: failedAt, message: 'It has failed: the upstream is down' },
    ],
  });
});

test('a run is stuck from its timeout until it ends', async () => {
  const clock = virtualClock();
  const callback = hang();
  const app = appOf([new PeriodicLoop(callback, 'job', '1h', { clock, timeout: '10s', onError() {} })], {
    clock,
  });
  defer(callback.release);
  const began = clock.now();
  await clock.advance('9999ms');
  assert.equal(summary(app), 'live ready');
  await clock.advance('2s');
  assert.equal(summary(app), 'ready app/job:stuck');
  assert.equal(checkHealth(app).problems[0].since, began + 10_000);
  callback.release();
  await clock.advance(0);
  assert.deepEqual(checkHealth(app), HEALTHY);
});

test('an upstream that fails or hangs every run leaves the process live, and one good run clears it', async () => {
  const clock = virtualClock();
  let isDown = true;
  const options = { clock, timeout: '1s', onError() {} };
  const hangs = (_, run) => isDown && delay('1h', { clock, signal: run.cancellation });
  const retry = { attempts: 3, backoff: 10 };
  const app = appOf(
    [
      new PeriodicLoop(() => isDown && fail(), 'refused', '10s', { ...options, retry }),
      new PeriodicLoop(hangs, 'silent', '10s', options),
      new PeriodicLoop((_, run) => run.count % 3 > 0 && fail(), 'flaky', '10s', options),
    ],
    { clock },
  );
  const began = clock.now();
  await clock.advance('15s');
  assert.equal(summary(app), 'live ready');
  await clock.advance('10s');
  for (let step = 0; step < 200; step++) {
    assert.equal(summary(app), 'live ready app/refused:failing app/silent:failing');
    await clock.advance(250);
  }
  const { since, message } = checkHealth(app).problems[0];
  assert.deepEqual(
    [since - began, message],
    [30, 'Its last 8 runs failed, the latest with: the upstream is down'],
  );
  isDown = false;
  await clock.advance('12s');
  assert.deepEqual(checkHealth(app), HEALTHY);
});

test('a run with no timeout is slow after ten periods and a minute', async () => {
  const clock = virtualClock();
  const callback = hang();
  const app = appOf(
    [
      new PeriodicLoop(callback, 'second', '1s', { clock }),
      new GenericLoop((_, run) => (run.count === 1 ? '20s' : callback()), 'generic', { clock }),
      new CronLoop(callback, 'minute', '* * * * *', { clock }),
      new PeriodicLoop(callback, 'manual', null, { clock }),
      new PeriodicLoop(callback, 'limited', '1s', { clock, timeout: '1d' }),
    ],
    { clock },
  );
  defer(callback.release);
  const began = clock.now();
  await clock.advance('59s');
  assert.equal(summary(app), 'live ready');
  await clock.advance('1s');
  assert.equal(summary(app), 'live ready app/second:slow');
  await clock.advance('10h');
  assert.deepEqual(
    checkHealth(app).problems.map(({ path, kind, since }) => [path, kind, (since - began) / 1000]),
    [
      ['app/second', 'slow', 60],
      ['app/generic', 'slow', 220],
      ['app/minute', 'slow', 660],
    ],
  );
});

test('a slow start is put down to the loop that is starting, not to those that wait for it', async () => {
  const clock = virtualClock();
  const stores = new LoopGroup([slowResource('db', clock, '5s')], { name: 'stores', clock });
  const job = new PeriodicLoop(() => {}, 'job', '1h', { clock });
  const app = appOf([stores, slowResource('cache', clock, '5s'), job], { clock });
  const began = clock.now();
  await clock.advance('4s');
  assert.deepEqual(
    [summary(app), checkHealth(app).problems[0].since],
    ['live app/stores/db:starting', began],
  );
  await clock.advance('4s');
  assert.equal(summary(app), 'live app/cache:starting');
  await clock.advance('4s');
  assert.deepEqual(checkHealth(app), HEALTHY);
});

test('a job in its backoff leaves the process ready, and a resource that is being tried again does not', async () => {
  const clock = virtualClock();
  const restart = { backoff: '10s' };
  const job = new PeriodicLoop((loop) => loop.status().runs === 1 && fail(), 'job', '1h', { clock });
  const app = appOf([job], { clock, restart });
  await clock.advance('1s');
  assert.equal(summary(app), 'live ready app/job:restarting');
  assert.match(checkHealth(app).problems[0].message, /the upstream is down/);
  await clock.advance('10s');
  assert.deepEqual(checkHealth(app), HEALTHY);

  let tries = 0;
  app.add(new ResourceLoop(() => ++tries === 1 && fail(), { name: 'db', clock, close() {} }));
  await clock.advance('1s');
  assert.equal(summary(app), 'live app/db:starting app/db:restarting');
  await clock.advance('10s');
  assert.deepEqual(checkHealth(app), HEALTHY);
});

test('tenants that start or restart in a set never make it not ready', async () => {
  const clock = virtualClock();
  const tenants = new LoopSet({ name: 'tenants', clock, restart: { backoff: '10s' } });
  tenants.add(new LoopGroup([slowResource('db', clock, '30s')], { name: 'north', clock }));
  tenants.add(new ResourceLoop(fail, { name: 'south', clock }));
  const app = appOf([tenants], { clock });
  await clock.advance('1s');
  assert.equal(summary(app), 'live ready app/tenants/south:restarting');
  await tenants.remove('south');
  assert.deepEqual(checkHealth(app), HEALTHY);
});

test('loops of one name get the paths that the command takes', async () => {
  const clock = virtualClock();
  const twins = [() => {}, fail].map(
    (callback) => new PeriodicLoop(callback, 'sync', '1s', { clock, onError() {} }),
  );
  const app = appOf(twins, { clock });
  await clock.advance('3s');
  assert.equal(summary(app), 'live ready app/sync#2:failing');
  await twins[1].stop();
  assert.deepEqual(checkHealth(app), HEALTHY);
});

test.run();
