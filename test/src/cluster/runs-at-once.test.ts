import { CronLoop, LoopSet, PeriodicLoop } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, until } from '../../support/harness.js';
import { begin, cancelled, clusterSuite, codes, together } from './setup.js';

const test = clusterSuite('runsAtOnce in a cluster');
const NOON = Date.UTC(2030, 0, 1, 12);

/** Sets of loops that run each minute, as processes of one cluster. Each run lasts until it is told to end. */
async function world(server, names, limits) {
  const clock = new VirtualClock(new Date(NOON + 30_000));
  const runs = [];
  const sets = limits.map((runsAtOnce, process) => {
    const cluster = server.cluster({ lockDuration: '1h' });
    const member = begin(new LoopSet({ runsAtOnce }));
    const work = ({ name }, run) =>
      new Promise<void>((end) => {
        runs.push({ name, process, minute: run.scheduledAt.minute, end });
        run.cancellation.subscribe(() => end());
      });
    for (const name of names)
      member.loop.add(new CronLoop(work, name, '* * * * *', { cluster, clock, zone: 'UTC', missed: 'skip' }));
    return member;
  });
  for (const name of names)
    await until(async () => (await server.field(name, 'last')) && server.isFree(name));
  return { clock, runs, sets };
}

async function spreads(server) {
  const names = ['a', 'b', 'c', 'd', 'e', 'f'];
  const { clock, runs, sets } = await world(server, names, [2, 2]);
  await clock.advance('30s');
  // A loop whose lock another process has must give its place to the next, or one process would stay short.
  await until(() => runs.length === 4);
  assert.deepEqual(runs.map(({ process }) => process).sort(), [0, 0, 1, 1]);
  const waiting = names.filter((name) => !runs.some((run) => run.name === name));
  for (const name of waiting) assert.ok(await server.isFree(name));
  for (let index = 0; index < names.length; index++) {
    await until(() => runs.length > index);
    runs[index].end();
  }
  await until(() => sets.every(({ loop }) => loop.loops.every((tenant) => !tenant.status().queued)));
  assert.deepEqual([runs.map(({ name }) => name).sort(), sets.flatMap(codes)], [names, []]);
}

async function neverLate(server) {
  const { clock, runs, sets } = await world(server, ['x', 'y', 'z'], [1]);
  const [x, y, z] = sets[0].loop.loops;
  await clock.advance('30s');
  await until(() => runs.length === 1);
  const [held, waiter] = [x, y, z].filter(({ name }) => name !== runs[0].name);
  await until(() => held.status().queued && waiter.status().queued);
  held.hold();
  await clock.advance('150s');

  const asked = waiter.runNow();
  await until(() => runs.length === 2);
  runs[1].end();
  await asked;
  runs[0].end();
  await until(() => runs.length === 3);
  runs[2].end();
  await until(() => sets[0].outcomes.length === 3);
  assert.deepEqual(
    runs.slice(1).map(({ name, minute }) => [name, minute]),
    [
      [waiter.name, 3],
      [waiter.name, 1],
    ],
  );
  assert.deepEqual(
    [sets[0].missed.length, new Set(sets[0].missed.map(([, reason]) => reason))],
    [4, new Set(['busy'])],
  );
}

/** The turn is kept from one owed slot to the next, but not while a signal's run waits for a place. */
async function waitsWithoutLock(server) {
  const clock = new VirtualClock(new Date(NOON + 30_000));
  const options = { cluster: server.cluster({ lockDuration: '1h' }), clock, missed: 'all' as const };
  const { loop: set } = begin(new LoopSet({ runsAtOnce: 1 }));
  const rival = new PeriodicLoop((loop) => cancelled(loop), 'rival', '1h');
  const work = async (loop) => {
    set.add(rival);
    loop.signal('more');
    await until(() => rival.status().queued);
  };
  const { loop: behind } = begin(new CronLoop(work, 'behind', '* * * * *', options));
  await until(() => server.isFree('behind'));
  await behind.stop();
  await clock.advance('3m');
  set.add(behind);
  await until(async () => behind.status().runs === 1 && behind.status().queued && server.isFree('behind'));
  await behind.stop();
}

test('a loop gets its place before the lock, so work spreads; the wait makes no slot late, and runNow() needs none', async (start) => {
  const server = await start();
  await together(
    () => spreads(server),
    () => neverLate(server),
    () => waitsWithoutLock(server),
  );
});

test.run();
