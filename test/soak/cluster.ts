// The cluster's longer suite: real failovers of processes and of servers. It takes about five minutes.
// KILLS sets how often a leader is harmed, and ONLY='title' picks tests.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { Cluster } from 'ioredis';
import { delay } from 'loopwire';
import { bullmqCluster } from 'loopwire/bullmq';
import { harmLeaders } from '../src/cluster/failovers.js';
import { TIMING } from '../src/cluster/servers/common.js';
import {
  freePort,
  outwaitSentinelTimers,
  startReplicated,
  startSentinel,
  startTcpRedis,
} from '../src/cluster/servers/redis.js';
import { assertDistinct, clusterSuite, counter, redisSuite } from '../src/cluster/setup.js';
import { assert, defer, root, tempDir, until } from '../support/harness.js';
import { runNode } from '../support/processes.js';

const KILLS = Number(process.env.KILLS ?? 25);
const RELEASED_COMMIT = '831f164';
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
      await goOn(members);
      await sentinels[0].stop();
      await (harm === 'killed' ? master.stop('SIGKILL') : master.freeze());
      const promoted = async () => (await replica.call('ROLE'))[0] === 'master';
      await until(promoted, 'the failover', 40_000);
      await goOn(members);
      master.thaw();
      await goOn(members);
      assertDistinct(slotsOf(members));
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

/** The released commit, built. RELEASED_BUILD names a checkout that has been built already. */
function buildReleased() {
  if (process.env.RELEASED_BUILD) return process.env.RELEASED_BUILD;
  const cwd = tempDir();
  execFileSync('tar', ['-x'], {
    cwd,
    input: execFileSync('git', ['archive', RELEASED_COMMIT], { cwd: root, maxBuffer: 1e8 }),
  });
  symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'));
  execFileSync('npm', ['run', '--silent', 'build'], { cwd });
  return cwd;
}

redis('a released process and a new one run each slot once, and go on from each other', async (start) => {
  const project = tempDir();
  const current = join(root, 'dist/test/src/cluster/fixtures/member.js');
  const released = join(project, 'member.mjs');
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(buildReleased(), join(project, 'node_modules/loopwire'));
  cpSync(current, released);
  const server = await start();
  const lines = (run, type) =>
    run.stdout
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .filter((line) => line.type === type);

  for (const [name, first, second] of [
    ['up', released, current],
    ['down', current, released],
  ]) {
    const add = (file, extra = {}) =>
      runNode([file, JSON.stringify({ address: server.address(), name, lock: '2s', ...extra })]);
    const victim = add(first, { hangs: true });
    await victim.printed(/saved/);
    victim.child.kill('SIGKILL');
    const members = [add(second)];
    await members[0].printed(/"end"/);
    const [{ slot }] = lines(victim, 'begin');
    const [again] = lines(members[0], 'begin');
    assert.deepEqual([again.slot, again.checkpoint], [slot, { slot, pid: victim.child.pid }]);

    members.push(add(first));
    const ends = () => members.flatMap((run) => lines(run, 'end').map((line) => line.slot)).sort();
    await until(() => ends().length >= 15);
    members[0].child.kill('SIGTERM');
    await until(() => lines(members[1], 'end').length >= 2);
    members[1].child.kill('SIGTERM');
    for (const run of members) assert.deepEqual([await run.ended, lines(run, 'error')], [0, []]);
    const slots = [
      ...ends(),
      ...members.flatMap((run) => lines(run, 'missed').map((line) => line.slot)),
    ].sort();
    assert.deepEqual(
      slots,
      slots.map((_, index) => slot + index * 1000),
    );
  }
});

redis.run();
