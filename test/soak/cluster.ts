// The cluster's longer suite: real failovers of processes and of servers. It takes about five minutes.
// KILLS sets how often a leader is harmed, and ONLY='title' picks tests.
import { Cluster } from 'ioredis';
import { delay, suspend, unsuspend } from 'loopwire';
import { bullmqCluster } from 'loopwire/bullmq';
import { harmLeaders } from '../src/cluster/failovers.js';
import { startRelay, TIMING } from '../src/cluster/servers/common.js';
import { startPgBouncer, startWithStandby } from '../src/cluster/servers/postgres.js';
import {
  freePort,
  outwaitSentinelTimers,
  startReplicated,
  startSentinel,
  startTcpRedis,
} from '../src/cluster/servers/redis.js';
import { assertDistinct, clusterSuite, counter, postgresSuite, redisSuite } from '../src/cluster/setup.js';
import { assert, defer, until } from '../support/harness.js';
import { runNode } from '../support/processes.js';
import './released.js';

const KILLS = Number(process.env.KILLS ?? 25);
const slotsOf = (members) => members.flatMap(({ runs }) => runs.map(({ slot }) => slot));

/** Waits until the members have made ten more runs between them. */
function goOn(members) {
  const target = slotsOf(members).length + 10;
  return until(() => slotsOf(members).length >= target, 'ten more runs', 40_000).catch((error) => {
    throw new Error(
      [error, ...members.flatMap(({ errors }) => errors)].map(({ message }) => message).join('\n'),
    );
  });
}

/** Suspends a loop. Gives the function that checks, after a failover, that a new process is still held by that. */
async function suspendOne(cluster) {
  const first = counter(cluster, 'suspended');
  await first.more(1);
  await suspend(first.loop, { reason: 'audit' });
  await first.loop.stop();
  return async () => {
    const { loop, runs, more } = counter(cluster, 'suspended');
    await until(() => loop.state === 'held');
    assert.deepEqual([loop.status().suspension.reason, runs], ['audit', []]);
    await unsuspend(loop);
    await more();
  };
}

const leaders = clusterSuite('failovers of a SingletonLoop');

for (const fault of ['kill', 'stop', 'freeze', 'cut']) {
  // A test may last only so long, so many rounds are split among several.
  for (let done = 0; done < KILLS; done += 13) {
    const rounds = Math.min(13, KILLS - done);
    leaders(`${rounds} leaders each meet a ${fault}, after ${done} others`, async (start) => {
      const server = await start();
      const timing = { lockDuration: 2000, stalledInterval: 500 };
      const times = (await harmLeaders(server, Array(rounds).fill(fault), timing)).sort((a, b) => a - b);
      console.log(
        `${server.product}, ${rounds} x ${fault}: median ${times[rounds >> 1]} ms, longest ${times.at(-1)} ms`,
      );
      assert.ok(times.at(-1) <= (fault === 'stop' ? 1000 : timing.lockDuration + 2 * timing.stalledInterval));
    });
  }
}

leaders.run();

const redis = redisSuite('failovers of Redis');

for (const harm of ['killed', 'frozen']) {
  redis(
    `under Sentinel the loops follow a master that is ${harm}, though the only sentinel named has died`,
    async () => {
      outwaitSentinelTimers();
      const { master, replica } = await startReplicated();
      const sentinels = await Promise.all(
        [0, 1, 2].map(() => startSentinel(master, { quorum: 2, downAfterMs: 1000 })),
      );
      // ioredis learns only of sentinels whose flags do not say "disconnected".
      for (const { call } of sentinels)
        await until(
          async () =>
            (await call('SENTINELS', 'main')).filter((flags) => flags.includes('sentinel')).length === 2,
        );
      const connection = { sentinels: [sentinels[0].address], name: 'main' };
      const members = [0, 1, 2].map(() => counter(master.cluster({ connection })));
      const checkSuspension = await suspendOne(
        master.cluster({ connection: { ...connection, sentinels: [sentinels[1].address] } }),
      );
      await goOn(members);
      await sentinels[0].stop();
      await (harm === 'killed' ? master.stop('SIGKILL') : master.freeze());
      const promoted = async () => (await replica.call('ROLE'))[0] === 'master';
      await until(promoted, 'the failover', 40_000);
      await goOn(members);
      master.thaw();
      await goOn(members);
      assertDistinct(slotsOf(members));
      await checkSuspension();
    },
  );
}

redis('a frozen sentinel is passed over', async () => {
  outwaitSentinelTimers();
  const { master } = await startReplicated();
  const sentinels = [await startSentinel(master), await startSentinel(master)];
  sentinels[0].freeze();
  const connection = { sentinels: sentinels.map(({ address }) => address), name: 'main' };
  const { more, errors } = counter(master.cluster({ connection, lockDuration: '6s' }));
  await more();
  assert.deepEqual(errors, []);
});

redis(
  'in a Redis Cluster of three masters no slot repeats through a live reshard and a restart',
  async () => {
    const nodes = [];
    for (let index = 0; index < 3; index++) {
      const bus = String(await freePort());
      nodes.push(
        await startTcpRedis('--cluster-enabled', 'yes', '--cluster-port', bus, '--appendonly', 'yes'),
      );
    }
    const addresses = nodes.map(({ port }) => `127.0.0.1:${port}`);
    const manage = async (...args) => {
      const script = `require('node:child_process').execFileSync('redis-cli', process.argv.slice(1), { stdio: 'inherit' })`;
      const run = runNode(['-e', script, '--', '--cluster', ...args, '--cluster-yes']);
      assert.equal(await run.ended, 0, run.stdout.slice(-2000));
    };
    await manage('create', ...addresses);
    for (const { call } of nodes)
      await until(async () => /cluster_state:ok/.test(await call('CLUSTER', 'INFO')));
    // The reshard takes the lowest hash slots, and three of the loops are given names that fall among those.
    const MOVED = 500;
    const moved = new Map();
    for (let index = 0; moved.size < 3; index++) {
      const hashSlot = await nodes[0].call('CLUSTER', 'KEYSLOT', `job${index}`);
      if (hashSlot < MOVED) moved.set(`job${index}`, hashSlot);
    }
    const keysOn = (node) =>
      Promise.all([...moved.values()].map((slot) => node.call('CLUSTER', 'COUNTKEYSINSLOT', slot)));
    const names = ['a', 'b', 'c', ...moved.keys()];
    const clusters = [0, 1].map(() => {
      const connection = new Cluster([{ host: '127.0.0.1', port: nodes[0].port }], {
        redisOptions: { disconnectTimeout: 0 },
      });
      defer(() => (connection.disconnect(), delay(2100)));
      return bullmqCluster({ connection: connection.on('error', () => {}), ...TIMING });
    });
    const loops = names.map((name) => clusters.map((cluster) => counter(cluster, name)));
    await Promise.all(loops.map(goOn));

    const [from, to] = await Promise.all(nodes.map(({ call }) => call('CLUSTER', 'MYID')));
    assert.ok((await keysOn(nodes[0])).every((count) => count > 0));
    await manage(
      'reshard',
      addresses[0],
      '--cluster-from',
      from,
      '--cluster-to',
      to,
      '--cluster-slots',
      String(MOVED),
    );
    assert.deepEqual(await keysOn(nodes[0]), [0, 0, 0]);
    await Promise.all(loops.map(goOn));
    for (const members of loops) assertDistinct(slotsOf(members));

    await nodes[1].stop();
    await until(() => loops.flat().some(({ errors }) => errors.length > 0));
    await nodes[1].start();
    await Promise.all(loops.map(goOn));
    for (const members of loops) assertDistinct(slotsOf(members));
  },
);

redis.run();

const postgres = postgresSuite('PgBouncer and failovers of PostgreSQL');

postgres(
  'through PgBouncer in transaction mode the tables are made, and each slot runs once',
  async (start) => {
    const server = await start();
    await server.query('DROP SCHEMA bullmq CASCADE');
    const address = await startPgBouncer(server);
    const members = [0, 1, 2].map(() => counter(server.cluster(address)));
    await goOn(members);
    const checkSuspension = await suspendOne(server.cluster(address));
    assert.deepEqual(
      members.flatMap(({ errors }) => errors),
      [],
    );
    await server.stop('SIGQUIT');
    await server.start();
    await goOn(members);
    assertDistinct(slotsOf(members));
    await checkSuspension();
  },
);

for (const harm of ['killed', 'frozen']) {
  postgres(`the loops follow the promotion of a standby whose primary is ${harm}`, async () => {
    const { primary, standby } = await startWithStandby();
    const relay = await startRelay(primary.path);
    const members = ['address', 'address', 'shared'].map((form) =>
      counter(primary.cluster(primary[form](relay))),
    );
    const checkSuspension = await suspendOne(primary.cluster(primary.address(relay)));
    await goOn(members);
    await (harm === 'killed' ? primary.stop('SIGQUIT') : primary.freeze());
    // As the name of a managed service may, the address leads to the standby before that takes writes.
    relay.path = standby.path;
    await until(() => members.some(({ errors }) => errors.some(({ message }) => /read-only/.test(message))));
    await standby.query('SELECT pg_promote()');
    await goOn(members);
    assertDistinct(slotsOf(members));
    const counts = members.flatMap(({ runs }) => runs.map(({ count }) => count));
    assert.equal(new Set(counts).size, counts.length, 'A checkpoint went back');
    await checkSuspension();
  });
}

postgres.run();
