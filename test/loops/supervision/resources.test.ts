import { checkHealth, delay, LoopGroup, LoopSet, ResourceLoop, TimeoutError, whenReady } from 'loopwire';
import { assert, suite } from '../../support/harness.js';
import { collect, errorsIn, raise, resource, service, started, track, virtualClock } from '../support.js';

const test = suite('resources');
const boom = new Error('boom');

function healthOf(loop) {
  const { live, ready, problems } = checkHealth(loop);
  return [live, ready, ...problems.map(({ path, kind }) => `${path} ${kind}`)];
}

test('the first fail closes the value for a restart to open it again, and later ones do nothing', async () => {
  const clock = virtualClock();
  const [log, fails] = [[], []];
  const db = resource('db', clock, log, { watch: (_, fail) => fails.push(fail) });
  const app = new LoopGroup([db, service('user', clock, log)], { name: 'app', clock, restart: true });
  const events = collect(started(app).events$);
  await clock.advance('1s');
  log.length = 0;
  fails[0](boom);
  fails[0](new Error('again'));
  assert.deepEqual(healthOf(app), [true, false, 'app/db disconnected']);
  await clock.advance('1s');
  fails[0](new Error('of the old value'));
  await clock.advance('1s');
  assert.deepEqual(log, ['db closed', 'db opening', 'db open']);
  assert.deepEqual([errorsIn(events), fails.length, healthOf(app)], [[boom], 2, [true, true]]);
  await Promise.all([app.stop(), clock.advance(10)]);
});

test('a lost value whose close hangs is given up after the grace, and opened again', async () => {
  const clock = virtualClock();
  const [fails, closes] = [[], []];
  const close = (_, cancellation) =>
    fails.length === 1 && new Promise((_, reject) => closes.push({ cancellation, reject }));
  const db = new ResourceLoop(() => 1, { name: 'db', clock, close, watch: (_, fail) => fails.push(fail) });
  const app = started(new LoopGroup([db], { clock, restart: true }));
  const events = collect(app.events$);
  await whenReady(app);
  fails[0](boom);
  await clock.advance(5800);
  assert.deepEqual([db.state, closes[0].cancellation.isRequested()], ['stopping', false]);
  await clock.advance(300);
  assert.deepEqual(
    [healthOf(app), fails.length, closes[0].cancellation.isRequested()],
    [[true, true], 2, true],
  );
  closes[0].reject(new Error('late'));
  await clock.advance(0);
  assert.deepEqual(
    errorsIn(events).map(({ message }) => message),
    ['The resource "db" was lost, and did not close in time.', 'boom', 'late'],
  );
});

test('a member that has failed and misses the deadline of its stop is stuck', async () => {
  const clock = virtualClock();
  const jobs = new LoopGroup([service('deaf', clock, [], 60_000)], { name: 'jobs', clock });
  const app = started(new LoopGroup([jobs], { name: 'app', clock, restart: true }));
  collect(app.events$);
  jobs.signal(boom);
  await clock.advance(5999);
  assert.ok(checkHealth(app).live);
  await clock.advance(1);
  assert.deepEqual([checkHealth(app).live, healthOf(app).slice(2)], [false, ['app/jobs stuck']]);
  assert.match(checkHealth(app).problems[0].message, /does not stop after failing with: boom/);
  await clock.advance('1m');
  assert.deepEqual(healthOf(app), [true, true]);
  await Promise.all([app.stop({ grace: '2m' }), clock.advance('2m')]);
});

test('a fail from the close on does nothing', async () => {
  let fail;
  const db = started(
    new ResourceLoop(() => 1, { watch: (_, given) => (fail = given), close: () => fail(boom) }),
  );
  await whenReady(db);
  await db.stop();
  fail(boom);
  assert.deepEqual([db.state, db.status().lastError], ['stopped', undefined]);
});

test('a loss that fails the tree still closes after the later members, within the longest grace', async () => {
  const clock = virtualClock();
  const log = [];
  let fail;
  const db = resource('db', clock, log, { watch: (_, given) => (fail = given) });
  const members = [new LoopGroup([db], { clock }), service('user', clock, log, 20_000)];
  const app = started(new LoopGroup(members, { clock, grace: '30s' }));
  const [joined, events] = [track(app.join()), collect(app.events$)];
  await clock.advance('1s');
  fail(boom);
  await clock.advance('21s');
  assert.deepEqual(log.slice(-3), ['user stop', 'user exit', 'db closed']);
  assert.deepEqual([joined.value, errorsIn(events)], [boom, []]);
});

test('a watch that throws or rejects fails the loop, and a fail with no error gets one', async () => {
  const lost = (detail) => ({ code: 'ERR_RESOURCE_LOST', message: `The resource "db" has ended${detail}` });
  for (const [watch, expected] of [
    [() => raise(boom), boom],
    [async () => raise(boom), boom],
    [(_, fail) => fail(), lost('.')],
    [(_, fail) => fail(false), lost('.')],
    [(_, fail) => fail(1006), lost(': 1006')],
  ]) {
    let closes = 0;
    const db = started(new ResourceLoop(() => 1, { name: 'db', watch, close: () => closes++ }));
    await assert.rejects(db.join(), expected);
    assert.equal(closes, 1);
  }
});

test('a value that is lost at once never lets later members start', async () => {
  const clock = virtualClock();
  const db = resource('db', clock, [], { watch: (_, fail) => fail(boom), startTimeout: '5s' });
  const app = new LoopGroup([db, service('user', clock)], { clock, restart: true });
  collect(app.events$);
  const joined = track(started(app).join());
  await clock.advance('7s');
  assert.deepEqual([joined.value, app.loops[1].state], [boom, 'idle']);
});

test('a check that throws, gives false or outlasts its interval makes the tree unready until one passes', async () => {
  const clock = virtualClock();
  const cancelled = [];
  const hang = (cancellation) => new Promise(() => cancellation.subscribe(() => cancelled.push(true)));
  for (const [fault, failsAt, message] of [
    [() => raise(boom), 20_000, /: boom$/],
    [async () => false, 20_000, /check of "db" gave false/],
    [hang, 30_000, /check of "db" did not end within 10 s/],
  ]) {
    let probe: any = () => {};
    const log = [];
    const db = resource('db', clock, log, { openMs: 0, check: (_, cancellation) => probe(cancellation) });
    const app = started(new LoopGroup([db, service('user', clock)], { name: 'app', clock, restart: true }));
    const [events, began] = [collect(app.events$), clock.now()];
    await clock.advance('15s');
    assert.deepEqual(healthOf(app), [true, true]);
    probe = fault;
    await clock.advance('40s');
    assert.deepEqual(healthOf(app), [true, false, 'app/db disconnected']);
    const [problem] = checkHealth(app).problems;
    assert.match(problem.message, message);
    assert.deepEqual([problem.since - began, db.value, db.status().ready], [failsAt, 'db', false]);
    const ready = track(whenReady(app));
    probe = () => 0;
    await clock.advance('5s');
    assert.deepEqual([healthOf(app), ready.state, errorsIn(events).length], [[true, true], 'resolved', 1]);
    assert.deepEqual(log, ['db opening', 'db open']);
    await Promise.all([app.stop(), clock.advance(10)]);
  }
  assert.equal(cancelled.length, 4);
});

test('a check that passes too late counts for nothing, and a stop cancels the one under way', async () => {
  const clock = virtualClock();
  const given = [];
  const check = (_, cancellation) => given.push(cancellation) && delay(1500, { clock });
  const db = started(resource('db', clock, [], { openMs: 0, check, checkInterval: '1s' }));
  const events = collect(db.events$);
  await clock.advance(2700);
  assert.ok(errorsIn(events)[0] instanceof TimeoutError);
  assert.deepEqual(healthOf(db), [true, false, 'db disconnected']);
  await Promise.all([db.stop(), clock.advance('5s')]);
  assert.deepEqual(
    given.map((cancellation) => cancellation.isRequested()),
    [true, true],
  );
});

test('the failed check of a tenant leaves its set ready', async () => {
  const clock = virtualClock();
  const tenants = started(new LoopSet({ name: 'tenants', clock }));
  collect(tenants.events$);
  tenants.add(resource('acme', clock, [], { check: () => false }));
  await clock.advance('11s');
  assert.deepEqual(healthOf(tenants), [true, true, 'tenants/acme disconnected']);
  await Promise.all([tenants.stop(), clock.advance(10)]);
});

test('wrong options of watch and check are refused', () => {
  for (const [options, message] of [
    [{ watch: 'error' }, /watch option must be a function/],
    [{ check: 'select 1' }, /check option must be a function/],
    [{ checkInterval: '1s' }, /checkInterval option needs a check/],
    [{ check() {}, checkInterval: 0 }, /checkInterval must be longer than 0/],
    [{ check() {}, checkInterval: 'often' }, /checkInterval/],
  ]) {
    assert.throws(() => new ResourceLoop(() => 1, options), message);
  }
});

test('when the grace ends, resources close in reverse at a cost that is linear', async () => {
  /** Counts how often the loops are asked for their state, which does not depend on the machine's speed. */
  async function stopCost(count) {
    let asked = 0;
    const closed = [];
    class Counted extends ResourceLoop<number> {
      isRunning() {
        asked++;
        return super.isRunning();
      }
    }
    const loops = Array.from(
      { length: count },
      (_, id) => new Counted(() => id, { close: () => closed.push(id) }),
    );
    const nested = loops.slice(count / 2).map((loop) => new LoopGroup([loop]));
    const app = started(
      new LoopGroup([...loops.slice(0, count / 2), ...nested, service('busy', undefined, [], 5)]),
    );
    await whenReady(app);
    asked = 0;
    await app.stop({ grace: 0 });
    assert.deepEqual(closed, [...loops.keys()].reverse());
    return asked;
  }
  assert.ok((await stopCost(400)) < 5 * (await stopCost(100)));
});

test('a resource waits for a member that is started behind it during the stop', async () => {
  const clock = virtualClock();
  const log = [];
  const app = started(
    new LoopGroup([resource('db', clock, log), service('slow', clock, log, 100)], { clock }),
  );
  await clock.advance('1s');
  void app.stop();
  await clock.advance(50);
  app.add(started(service('late', clock, log, 100)));
  await clock.advance(200);
  assert.deepEqual([log.slice(-3), app.state], [['late stop', 'late exit', 'db closed'], 'stopped']);
});

test('a missed deadline names ten loops, and counts the others', async () => {
  const clock = virtualClock();
  const loops = Array.from({ length: 50 }, (_, id) => service(`deaf-${id}`, clock, [], 60_000));
  const stopped = track(started(new LoopGroup(loops, { name: 'app', clock })).stop());
  await clock.advance('2m');
  assert.match(stopped.value.message, /still running: "app\/deaf-0", .*"app\/deaf-9" and 40 more\)/);
});

test.run();
