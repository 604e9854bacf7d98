import { assert, until } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { assertDistinct, clusterSuite, together } from './setup.js';

const test = clusterSuite('a cluster of processes');

/** The processes that run one loop. */
function team(server, name) {
  const members = [];
  return {
    add(options = {}) {
      const member = runNode([
        fixture(import.meta.url, 'member'),
        JSON.stringify({ address: server.address(), name, ...options }),
      ]);
      members.push(member);
      return member;
    },
    lines: (type) =>
      members
        .flatMap(({ stdout }) => stdout.split('\n').slice(0, -1))
        .map((line) => JSON.parse(line))
        .filter((line) => line.type === type)
        .sort((a, b) => a.at - b.at),
  };
}

async function stop(...members) {
  for (const member of members) await member.printed(/started/);
  for (const member of members) member.child.kill('SIGTERM');
  for (const member of members) assert.deepEqual([await member.ended, member.stderr], [0, '']);
}

/** Each second from the first slot to the last was run once, or else reported once as passing during a run. */
function assertAccounted({ lines }) {
  const slots = [...lines('begin'), ...lines('missed')].map(({ slot }) => slot).sort();
  assert.deepEqual(
    slots,
    slots.map((_, index) => slots[0] + index * 1000),
  );
  for (const { reason } of lines('missed')) assert.equal(reason, 'busy');
  for (const { at, slot } of lines('begin')) assert.ok(at >= slot, 'A slot ran early');
  assert.deepEqual(lines('error'), []);
}

test('every slot runs once on three processes, as a fourth joins and another restarts in a tight loop', async (start) => {
  const crew = team(await start(), 'tick');
  const three = [crew.add(), crew.add(), crew.add()];
  await until(() => crew.lines('end').length >= 2);
  const fourth = crew.add();
  for (let restarts = 0; restarts < 3 || crew.lines('end').length < 6; restarts++) await stop(crew.add());
  await stop(...three, fourth);
  assertAccounted(crew);
});

test('runs outlast the period without overlap, and those of a killed or frozen runner move on', async (start) => {
  const server = await start();
  const takeOver = async (signal) => {
    const crew = team(server, signal);
    const runner = crew.add({ hangs: true, lock: '2500ms' });
    await runner.printed(/saved/);
    runner.child.kill(signal);
    const heir = crew.add();
    await until(() => crew.lines('end').length >= 2);
    const [first, again, next] = crew.lines('begin');
    const checkpoint = { slot: first.slot, pid: runner.child.pid };
    assert.deepEqual([again.slot, again.checkpoint, next.slot > first.slot], [first.slot, checkpoint, true]);
    if (signal === 'SIGSTOP') {
      runner.child.kill('SIGCONT');
      assert.equal(await runner.ended, 0);
      assert.deepEqual(
        crew.lines('error').map(({ code }) => code),
        ['ERR_CLUSTER_LOCK_LOST'],
      );
      assert.equal(crew.lines('cancelled').length, 1);
      const count = crew.lines('end').length;
      await until(() => crew.lines('end').length > count);
      assert.deepEqual(crew.lines('begin').at(-1).checkpoint, checkpoint);
    }
    await stop(heir);
    assertDistinct(crew.lines('end').map(({ slot }) => slot));
  };
  await together(
    () => takeOver('SIGKILL'),
    () => takeOver('SIGSTOP'),
    async () => {
      const crew = team(server, 'slow');
      const members = [crew.add({ work: 1300 }), crew.add({ work: 1300 })];
      await until(() => crew.lines('end').length >= 3);
      await stop(...members);
      const ends = crew.lines('end');
      crew
        .lines('begin')
        .slice(1)
        .forEach(({ slot, at }, index) => {
          assert.ok(at >= ends[index].at, 'Two runs overlapped');
          assert.ok(slot >= ends[index].at, 'A slot that passed during a run was run late');
        });
      assert.ok(crew.lines('missed').length >= 3);
      assertAccounted(crew);
    },
  );
});

test.run();
