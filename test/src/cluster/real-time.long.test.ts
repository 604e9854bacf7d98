import { delay, OneTimeLoop, PeriodicLoop } from 'loopwire';
import { assert, rejection, until } from '../../support/harness.js';
import { assertDistinct, begin, cancelled, clusterSuite, RARELY } from './setup.js';

const test = clusterSuite('periodic loops in a cluster, in real time');

test('a thousand slots lie on one grid, never overlap, and leave a bounded number of keys', async (start) => {
  const server = await start();
  const slots = [];
  let active = 0;
  const callback = async (_, run) => {
    assert.equal(++active, 1);
    assert.equal(run.checkpoint ?? 0, slots.length);
    await run.save(slots.push(run.scheduledAt.toMillis()));
    active--;
  };
  const cluster = server.cluster({ lockDuration: '1m' });
  const members = [1, 2, 3].map(() => begin(new PeriodicLoop(callback, 'fast', 2, { cluster })));
  await until(() => slots.length >= 1000, 'a thousand slots', 80_000);
  await Promise.all(members.map(({ loop }) => loop.stop()));
  assert.ok(slots.every((slot, index) => slot % 2 === 0 && slot > (slots[index - 1] ?? 0)));
  const { entries, events } = await server.size('fast');
  assert.ok(entries <= 10 && events <= 300, `${entries} entries and ${events} events`);
  await until(async () => (await server.connections()) === 0);
});

test('a run that lasts longer than the lock keeps it', async (start) => {
  const server = await start();
  const cluster = server.cluster({ lockDuration: '2s' });
  const work = () => delay('2600ms').then(() => true);
  const members = [1, 2].map(() => begin(new PeriodicLoop(work, 'long', '365 days', { cluster })));
  await Promise.race(members.map(({ loop }) => loop.join()));
  assert.deepEqual(
    [members.flatMap(({ errors }) => errors), members.map(({ loop }) => loop.status().runs).sort()],
    [[], [0, 1]],
  );
});

test('names of any kind and prefixes keep loops apart, on a client that stays open', async (start) => {
  const server = await start();
  const shared = server.shared();
  const client = shared.connection ?? shared.postgres;
  const names = ['a:b', 'a%003ab', 'a_b', '報告 🌙', '\ud83c', '\ud83d', '{x}', '__proto__', '7'];
  const long = Array.from({ length: 2000 }, (_, index) =>
    String.fromCharCode(0x4e00 + ((index * 7919) % 20_000)),
  ).join('');
  names.push("o'clock", '"a"', "'); DROP TABLE job; --", 'a\\', '$1', 'a\0', `${long}1`, `${long}2`);
  const ran = [];
  const loops = ['one', `two:'app"`].flatMap((prefix) =>
    names.map((name) => {
      const cluster = server.cluster({ ...shared, prefix });
      return begin(new PeriodicLoop(() => ran.push(prefix + name) > 0, name, '365 days', { cluster })).loop;
    }),
  );
  await until(() => loops.every((loop) => loop.state === 'stopped'));
  assertDistinct(ran);
  assert.equal(ran.length, loops.length);
  assert.ok(await (client.ping?.() ?? client.query('SELECT 1')));
  assert.equal(client.listenerCount('error'), 0);
});

test('a loop that is stopped at any moment and started again strands nothing', async (start) => {
  const server = await start();
  const slots = [];
  const cluster = server.cluster({ lockDuration: '10m' });
  const { loop, errors } = begin(
    new PeriodicLoop((_, run) => void slots.push(run.scheduledAt.toMillis()), 'job', 3, { cluster }),
  );
  for (let round = 0; round < 40; round++) {
    if (round % 20 > 0) await delay(round % 20);
    await loop.stop();
    loop.start();
  }
  const count = slots.length;
  await until(() => slots.length > count);
  assertDistinct(slots);
  assert.deepEqual(errors, []);
});

test('a checkpoint comes back exactly as it was saved', async (start) => {
  const server = await start();
  const saved = { zebra: 'a\0\ud83c\\u0000\'"', a: [1e21, 0.1, null], '': 'x'.repeat(1_000_000) };
  const seen = [];
  const work = (_, run) => seen.push(run.checkpoint) > 1 || run.save(saved);
  await begin(new PeriodicLoop(work, 'job', 10, { cluster: server.cluster() })).loop.join();
  assert.ok(JSON.stringify(seen[1]) === JSON.stringify(saved));
});

test('a OneTimeLoop runs once for the cluster, and maxRepeats counts the runs that lost their lock', async (start) => {
  const server = await start();
  const cluster = server.cluster();
  const at = new Date();
  let runs = 0;
  const once = () => begin(new OneTimeLoop(() => void runs++, 'once', at, { cluster })).loop.join();
  await Promise.all([once(), once()]);
  await once();
  assert.equal(runs, 1);

  const repeats = [];
  const loseLock = async (_, run) => {
    repeats.push(run.repeats);
    await server.lapseLock('doomed');
    await cancelled(run);
  };
  const { loop } = begin(new PeriodicLoop(loseLock, 'doomed', RARELY, { cluster, maxRepeats: 1 }));
  assert.equal((await rejection(loop.join())).code, 'ERR_RUN_ABANDONED');
  assert.deepEqual([repeats, await server.field('doomed', 'repeats')], [[0, 1], '']);
});

test('200 loops share one connection, or one pool of ten', async (start) => {
  const server = await start();
  const cluster = server.cluster({ lockDuration: '30s', stalledInterval: '5s' });
  const members = Array.from({ length: 200 }, (_, index) =>
    begin(new PeriodicLoop(() => {}, `job ${index}`, RARELY, { cluster })),
  );
  await until(() => members.every(({ outcomes }) => outcomes.length === 1));
  const connections = await server.connections();
  assert.ok(connections <= (server.product === 'Redis' ? 1 : 10), `${connections} connections`);
  await Promise.all(members.map(({ loop }) => loop.stop()));
  assert.deepEqual(
    members.flatMap(({ errors }) => errors),
    [],
  );
  await until(async () => (await server.connections()) === 0);
});

test.run();
