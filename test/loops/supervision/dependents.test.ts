import {
  checkHealth,
  ControlServer,
  delay,
  Loop,
  LoopGroup,
  LoopSet,
  PeriodicLoop,
  ResourceLoop,
  TimeoutError,
  whenReady,
} from 'loopwire';
import { assert, suite, tempDir } from '../../support/harness.js';
import {
  collect,
  errorsIn,
  loopOf,
  ofType,
  raise,
  resource,
  service,
  started,
  track,
  virtualClock,
} from '../support.js';

const test = suite('dependents');
const boom = new Error('boom');

/** Starts a group that restarts dependents. `make` gets a resource that `lose()` fails, and gives the members. */
async function application(make, options = {}) {
  const clock = virtualClock();
  const log = [];
  let fail;
  const db = resource('db', clock, log, { watch: (_, given) => (fail = given) });
  const restart = { dependents: true, max: 1 };
  const app = new LoopGroup(make({ db, clock, log }), { name: 'app', clock, restart, ...options });
  const events = collect(app.events$);
  const joined = track(started(app).join());
  await clock.advance('1s');
  log.length = 0;
  const stop = () => Promise.all([app.stop(), clock.advance('1m')]);
  return { app, db, clock, log, events, joined, stop, lose: () => fail(boom) };
}

test('the members after a lost resource stop in reverse before it closes, and start again in order', async () => {
  const { app, db, clock, log, events, lose, stop } = await application(({ db, clock, log }) => [
    service('before', clock, log),
    db,
    new LoopGroup([resource('cache', clock, log), service('a', clock, log, 300)], { clock }),
    service('b', clock, log, 300),
  ]);
  lose();
  const ready = app.loops.map((loop) => track(whenReady(loop)));
  await clock.advance(599);
  assert.deepEqual([db.value, checkHealth(app).live, checkHealth(app).ready], ['db', true, false]);
  await clock.advance('1s');
  assert.deepEqual(log, [
    ...['b stop', 'b exit', 'a stop', 'a exit', 'cache closed', 'db closed'],
    ...['db opening', 'db open', 'cache opening', 'cache open', 'a start', 'b start'],
  ]);
  assert.deepEqual([errorsIn(events), ofType(events, 'restart').map(({ loop }) => loop)], [[boom], [db]]);
  assert.ok(checkHealth(app).ready && ready.every(({ state }) => state === 'resolved'));
  await stop();
});

test('any member that fails restarts only when its dependents have exited', async () => {
  let starts = 0;
  const { clock, log, stop } = await application(({ clock, log }) => {
    const body = async ({ cancellation }) => {
      log.push('first start');
      await delay(starts++ ? '1h' : '2s', { clock, signal: cancellation });
      throw boom;
    };
    return [loopOf(Loop, body, { clock }), service('slow', clock, log, 3000)];
  });
  await clock.advance('4s');
  assert.deepEqual(log, ['slow stop', 'slow exit', 'first start', 'slow start']);
  await stop();
});

test('dependents that fail on the way out use no restarts, and what had ended stays ended', async () => {
  const { app, clock, log, events, joined, lose, stop } = await application(({ db, clock, log }) => {
    const user = ({ cancellation }) =>
      delay('1h', { clock, signal: cancellation }).catch(() => raise(new Error('user')));
    return [
      db,
      loopOf(Loop, () => void log.push('migrate'), { clock }),
      service('off', clock, log),
      loopOf(Loop, user, { clock }),
    ];
  });
  await app.loops[2].stop();
  log.length = 0;
  lose();
  await clock.advance('1s');
  assert.deepEqual(log, ['db closed', 'db opening', 'db open']);
  assert.deepEqual(
    errorsIn(events).map(({ message }) => message),
    ['user', 'boom'],
  );
  assert.deepEqual([ofType(events, 'restart').length, app.loops[3].state], [1, 'running']);
  lose();
  await clock.advance('1s');
  assert.equal(joined.value, boom);
  await stop();
});

test('dependents come back with their holds and signals, also inside a group', async () => {
  const runs = [];
  const jobs = [];
  const { app, clock, lose, stop } = await application(({ db, clock }) => {
    const job = (name) =>
      new PeriodicLoop((_, run) => void runs.push(`${name} ${run.payload}`), name, null, { clock });
    jobs.push(job('held'), job('nested'), job('late'));
    return [db, jobs[0], new LoopGroup([jobs[1]], { clock }), jobs[2]];
  });
  const [held, nested, late] = jobs;
  for (const job of [held, nested]) job.hold();
  for (const job of [held, nested]) job.signal(1);
  runs.length = 0;
  lose();
  await clock.advance(10);
  late.hold();
  for (const job of jobs) job.signal(2);
  await clock.advance('1s');
  assert.deepEqual([runs, jobs.map(({ state }) => state)], [[], ['held', 'held', 'held']]);
  await app.resume();
  await clock.advance(0);
  const signalled = runs.filter((run) => !run.endsWith('undefined'));
  assert.deepEqual(signalled.sort(), ['held 1', 'held 2', 'late 2', 'nested 1', 'nested 2']);
  await stop();
});

test('a resume while dependents wait ends the holds that they kept', async () => {
  const { app, clock, lose, stop } = await application(({ db, clock }) => [
    db,
    new LoopSet({ clock }),
    new PeriodicLoop(() => {}, 'job', '1h', { clock }),
  ]);
  const dependents = app.loops.slice(1);
  for (const loop of dependents) loop.hold();
  lose();
  await clock.advance(10);
  for (const loop of dependents) await loop.resume();
  await clock.advance('1s');
  assert.deepEqual(
    dependents.map(({ state }) => state),
    ['running', 'paused'],
  );
  await stop();
});

test('dependents share the grace of the group, and one that hangs fails it', async () => {
  const make =
    (windDown) =>
    ({ db, clock, log }) => [db, service('a', clock, log), service('b', clock, log, windDown)];
  const slow = await application(make(8500), { grace: '8s' });
  slow.lose();
  await slow.clock.advance('8s');
  assert.deepEqual(slow.log, ['b stop', 'a stop', 'a exit']);
  await slow.clock.advance('2s');
  assert.deepEqual(slow.log.slice(3), ['b exit', 'db closed', 'db opening', 'db open', 'a start', 'b start']);
  await Promise.all([slow.app.stop({ grace: '10s' }), slow.clock.advance('1m')]);

  const hung = await application(make(20_000));
  hung.lose();
  await hung.clock.advance('1m');
  assert.ok(hung.joined.value instanceof TimeoutError);
  assert.match(hung.joined.value.message, /"b" did not stop within 6 s/);
  assert.deepEqual(hung.log, ['b stop', 'a stop', 'a exit', 'db closed', 'b exit']);
});

test('a group with no grace of its own gives dependents that of the tree', async () => {
  const { clock, log, lose, stop } = await application(
    ({ db, clock, log }) => [
      new LoopGroup([db, service('slow', clock, log, 20_000)], { clock, restart: { dependents: true } }),
    ],
    { grace: '30s' },
  );
  lose();
  await clock.advance('21s');
  assert.deepEqual(log, ['slow stop', 'slow exit', 'db closed', 'db opening', 'db open', 'slow start']);
  await stop();
});

test('a stop in the middle takes over, and starts nothing again', async () => {
  const { app, clock, log, lose, stop } = await application(({ db, clock, log }) => [
    db,
    service('a', clock, log, 100),
    service('b', clock, log, 100),
  ]);
  lose();
  await clock.advance(50);
  await stop();
  assert.deepEqual([log, app.state], [['b stop', 'b exit', 'a stop', 'a exit', 'db closed'], 'stopped']);
});

test('a stop in the middle keeps the deadline of the dependents, so that nothing closes under them', async () => {
  const { clock, log, lose, stop } = await application(({ db, clock, log }) => {
    const work = (_, run) =>
      delay('1h', { clock, signal: run.cancellation }).finally(() => log.push('job ended'));
    return [db, new PeriodicLoop(work, 'job', '1h', { clock }), service('slow', clock, log, 4000)];
  });
  lose();
  await clock.advance(3900);
  await stop();
  assert.deepEqual(log, ['slow stop', 'slow exit', 'job ended', 'db closed']);
});

for (const depth of [1, 2]) {
  test(`a resource at depth ${depth} stays open for the dependents when a member beside it fails`, async () => {
    const { clock, log, events, stop } = await application(
      ({ db, clock, log }) => {
        const job = new PeriodicLoop(() => job.status().runs === 2 && raise(boom), 'job', '2s', { clock });
        const inner = new LoopGroup([db, job], { clock });
        return [depth === 1 ? inner : new LoopGroup([inner], { clock }), service('slow', clock, log, 20_000)];
      },
      { grace: '30s' },
    );
    await clock.advance('22s');
    assert.deepEqual(log, ['slow stop', 'slow exit', 'db closed', 'db opening', 'db open', 'slow start']);
    assert.deepEqual(errorsIn(events), [boom]);
    await stop();
  });
}

test('what had ended inside a dependent group stays ended, until that group is started afresh', async () => {
  let off;
  const { app, clock, log, lose, stop } = await application(({ db, clock, log }) => {
    off = service('off', clock, log);
    const migrate = loopOf(Loop, () => void log.push('migrate'), { clock });
    return [
      db,
      new LoopGroup([migrate, new LoopGroup([off, service('on', clock, log)], { clock })], { clock }),
    ];
  });
  await off.stop();
  log.length = 0;
  lose();
  await clock.advance('1s');
  assert.deepEqual(log.splice(0), ['on stop', 'on exit', 'db closed', 'db opening', 'db open', 'on start']);
  assert.ok(app.status().ready);
  await clock.advance('1m');
  lose();
  await clock.advance(10);
  await app.loops[1].stop();
  await clock.advance('1s');
  app.loops[1].start();
  assert.deepEqual(log.slice(-3), ['migrate', 'off start', 'on start']);
  await stop();
});

test('a dependent group that is stopped halfway through its start comes back whole', async () => {
  let onStart = () => {};
  const { app, clock, lose, stop } = await application(
    ({ db, clock }) => {
      const first = new PeriodicLoop(() => onStart(), 'first', '1h', { clock });
      return [db, new LoopGroup([first, service('second', clock)], { clock })];
    },
    { restart: { dependents: true } },
  );
  onStart = () => {
    onStart = () => {};
    lose();
  };
  lose();
  await clock.advance('1s');
  assert.deepEqual(
    app.loops[1].loops.map(({ state }) => state),
    ['paused', 'running'],
  );
  await stop();
});

test('resources that are lost last to first close once each, in reverse, and count as one restart', async () => {
  const [fails, closed] = [[], []];
  const { app, clock, events, stop } = await application(({ clock }) => {
    const options = { clock, watch: (_, fail) => fails.push(fail), close: (id) => closed.push(id) };
    return Array.from({ length: 50 }, (_, id) => new ResourceLoop(() => id, options));
  });
  for (const fail of fails.splice(0).reverse()) fail(boom);
  await clock.advance('1s');
  assert.deepEqual(closed, [...app.loops.keys()].reverse());
  assert.deepEqual([app.status().ready, fails.length, ofType(events, 'restart').length], [true, 50, 1]);
  await stop();
});

test('a member that fails while a resource before it is not ready restarts only when that is', async () => {
  let isUp = true;
  const { app, clock, log, events, stop } = await application(({ clock, log }) => [
    resource('pool', clock, log, { check: () => isUp, checkInterval: '1s' }),
    new PeriodicLoop(() => void (isUp || raise(boom)), 'job', '2s', { clock }),
    service('after', clock, log),
  ]);
  isUp = false;
  await clock.advance('30s');
  assert.deepEqual([log, app.state], [['after stop', 'after exit'], 'running']);
  isUp = true;
  await clock.advance('1s');
  assert.deepEqual(
    [log.at(-1), app.status().ready, ofType(events, 'restart').length],
    ['after start', true, 1],
  );
  await stop();
});

test('a ControlServer is left running', async () => {
  const { app, clock, log, events, lose } = await application(({ db, clock, log }) => [
    db,
    service('a', clock, log),
  ]);
  const control = app.add(new ControlServer(app, `unix:${tempDir()}/control.sock`));
  await control.address();
  lose();
  await clock.advance('1s');
  assert.equal(log.at(-1), 'a start');
  assert.deepEqual(
    events.filter(({ loop }) => loop === control).map(({ state }) => state),
    ['running'],
  );
  await control.stop();
  await Promise.all([app.stop(), clock.advance(10)]);
});

test('dependents is a flag, and only a group has it', () => {
  assert.throws(() => new LoopGroup([], { restart: { dependents: 'yes' } }), /must be true or false/);
  assert.throws(() => new LoopSet({ restart: { dependents: true } }), /needs a LoopGroup/);
});

test.run();
