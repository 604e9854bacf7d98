import { once } from 'node:events';
import { Redis } from 'ioredis';
import { delay, PeriodicLoop } from 'loopwire';
import { assert, defer, until } from '../../support/harness.js';
import { assertDistinct, begin, redisSuite, startRedis } from './setup.js';

const test = redisSuite('periodic loops in a cluster, in real time');

test('a thousand slots lie on one grid, never overlap, and leave a bounded number of keys', async () => {
  const redis = await startRedis();
  const slots = [];
  let active = 0;
  const callback = async (_, run) => {
    assert.equal(++active, 1);
    assert.equal(run.checkpoint ?? 0, slots.length);
    await run.save(slots.push(run.scheduledAt.toMillis()));
    active--;
  };
  const cluster = redis.cluster({ lockDuration: '1m' });
  const members = [1, 2, 3].map(() => begin(new PeriodicLoop(callback, 'fast', 2, { cluster })));
  await until(() => slots.length >= 1000, 'a thousand slots', 80_000);
  await Promise.all(members.map(({ loop }) => loop.stop()));
  assert.ok(slots.every((slot, index) => slot % 2 === 0 && slot > (slots[index - 1] ?? 0)));
  assert.ok((await redis.call('DBSIZE')) <= 10);
  assert.ok((await redis.call('XLEN', 'loopwire:{fast}:events')) <= 300);
  await until(async () => (await redis.call('CLIENT', 'LIST')).trim().split('\n').length === 1);
});

test('a run that lasts longer than the lock keeps it', async () => {
  const redis = await startRedis();
  const cluster = redis.cluster({ lockDuration: '2s' });
  const work = () => delay('2600ms').then(() => true);
  const members = [1, 2].map(() => begin(new PeriodicLoop(work, 'long', '365 days', { cluster })));
  await Promise.race(members.map(({ loop }) => loop.join()));
  assert.deepEqual(
    [members.flatMap(({ errors }) => errors), members.map(({ loop }) => loop.status().runs).sort()],
    [[], [0, 1]],
  );
});

test('names of any kind and prefixes keep loops apart, on a client that stays open', async () => {
  const redis = await startRedis();
  const connection = new Redis({ path: redis.path, lazyConnect: true });
  defer(() => Promise.all([once(connection, 'end'), connection.quit()]));
  const names = ['a:b', 'a%003ab', 'a_b', '報告 🌙', '\ud83c', '\ud83d', '{x}', '__proto__', '7'];
  const ran = [];
  const loops = ['one', 'two:app'].flatMap((prefix) =>
    names.map((name) => {
      const cluster = redis.cluster({ connection, prefix });
      return begin(new PeriodicLoop(() => ran.push(prefix + name) > 0, name, '365 days', { cluster })).loop;
    }),
  );
  await until(() => loops.every((loop) => loop.state === 'stopped'));
  assertDistinct(ran);
  assert.deepEqual([await connection.ping(), connection.listenerCount('error')], ['PONG', 0]);
});

test('a loop that is stopped at any moment and started again strands nothing', async () => {
  const redis = await startRedis();
  const slots = [];
  const cluster = redis.cluster({ lockDuration: '10m' });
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

test.run();
