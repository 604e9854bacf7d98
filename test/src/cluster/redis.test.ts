import { inspect } from 'node:util';
import { Redis } from 'ioredis';
import { delay } from 'loopwire';
import { assert, defer, until } from '../../support/harness.js';
import { startRelay } from './servers/common.js';
import { outwaitSentinelTimers, startReplicated, startSentinel } from './servers/redis.js';
import { assertDistinct, counter, redisSuite, together } from './setup.js';

const test = redisSuite('a cluster on Redis');

function client(options) {
  const connection = new Redis({ maxRetriesPerRequest: null, disconnectTimeout: 0, ...options });
  defer(() => connection.disconnect());
  return connection.on('error', () => {});
}

/** Asserts that a loop gives this one error and no run for a while. */
async function refused(cluster, cause, name = undefined) {
  const member = counter(cluster, name);
  await until(() => member.errors.length > 0);
  await delay('1200ms');
  assert.match(member.errors[0].message, cause);
  assert.deepEqual(member.runs, []);
  assert.ok(!inspect(member.errors, { depth: 9 }).includes('hunter2'));
  return member;
}

test('a wrong password, a missing database, a user without INFO and a full Redis are reported by their cause', async (start) => {
  const redis = await start();
  const { path } = redis;
  await redis.call('ACL', 'SETUSER', 'blind', 'on', '>hunter2', '~*', '+@all', '-info');
  const blind = { path, username: 'blind', password: 'hunter2', enableReadyCheck: false };
  const once = (connection, cause) => async () => {
    const { errors, loop } = await refused(redis.cluster({ connection }), cause);
    assert.equal(errors.length, 1);
    await loop.stop();
  };
  await together(
    once({ ...blind, password: 'hunter2!' }, /WRONGPASS/),
    once({ path, db: 99 }, /DB index is out of range/),
    once(client({ path, db: 99 }), /DB index is out of range/),
    once(blind, /may not run INFO.*skipVersionCheck: true/),
    async () => {
      const full = await start('--maxmemory', '1');
      const { errors, more } = await refused(full.cluster(), /OOM/);
      assert.ok(errors.length <= 3);
      await full.call('CONFIG', 'SET', 'maxmemory', '0');
      await more();
    },
  );
  assert.equal(await redis.call('DBSIZE'), 0);
  await counter(redis.cluster({ connection: { ...blind, skipVersionCheck: true } })).more();
});

test('stringNumbers, a database, a lazy client and a retryStrategy that gives up all work', async (start) => {
  const redis = await start();
  const { path } = redis;
  const moved = client({ path, stringNumbers: true });
  await moved.select(3);
  const connections = [
    { path, stringNumbers: true },
    { url: `${path}?stringNumbers=true&db=2` },
    moved,
    client({ path, lazyConnect: true }),
    { path, retryStrategy: () => null },
  ];
  const members = connections.map((connection, index) =>
    counter(redis.cluster({ connection }), `job${index}`),
  );
  await Promise.all(members.map(({ more }) => more()));
  assert.deepEqual(
    members.flatMap(({ errors }) => errors),
    [],
  );
  assert.match(await redis.call('INFO', 'keyspace'), /db0.*db2.*db3/s);
  await redis.stop();
  await redis.start();
  await Promise.all(members.map(({ more }) => more()));
});

test('when a master is demoted and keeps its clients, the loops move to the new one', async () => {
  const { master, replica } = await startReplicated();
  const relay = await startRelay(master.path);
  const members = ['address', 'shared'].map((form) => counter(master.cluster(master[form](relay)), form));
  await Promise.all(members.map(({ more }) => more()));
  await master.call('FAILOVER');
  await until(() => members.every(({ errors }) => errors.length > 0));
  // As the name of a managed service does, the address now leads new connections to the new master.
  relay.path = replica.path;
  await Promise.all(members.map(({ more }) => more()));
  for (const { runs, errors } of members) {
    assertDistinct(runs.map(({ slot }) => slot));
    assert.ok(errors.some(({ message }) => /READONLY/.test(message)));
  }
});

test('after SENTINEL FAILOVER running loops follow the new master, and an outage of the sentinels is one error', async () => {
  outwaitSentinelTimers();
  const { master, replica } = await startReplicated();
  const sentinel = await startSentinel(master);
  const options = { sentinels: [sentinel.address], name: 'main' };
  const add = (connection) => counter(master.cluster({ connection }));
  const shared = client(options);
  const members = [add(options), add(shared)];
  const runs = () => members.flatMap((member) => member.runs);
  await until(() => runs().length >= 3);
  await sentinel.call('FAILOVER', 'main');
  await until(async () => (await sentinel.call('MASTER', 'main')).includes(String(replica.port)));
  const switchedAt = Date.now();
  members.push(add(options));
  const later = () => runs().filter(({ slot }) => slot > switchedAt + 200);
  await until(() => later().length >= 10);
  // The old master still takes writes, until the sentinel demotes it some seconds later.
  assert.ok(Number(await master.field('count', 'last')) <= switchedAt + 200);
  assertDistinct(later().map(({ slot }) => slot));

  shared.disconnect();
  for (const { errors } of members) errors.length = 0;
  await sentinel.stop();
  await replica.stop();
  await until(() => members.every(({ errors }) => errors.length > 0));
  await delay('2200ms');
  for (const { errors } of members)
    assert.equal(errors.filter(({ code }) => code === 'ERR_CLUSTER_UNAVAILABLE').length, 1);
});

test.run();
