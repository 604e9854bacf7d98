// A loop never stands still in silence, and never trusts a lock that the clock says has lapsed.
import { AsyncLocalStorage } from 'node:async_hooks';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { checkHealth, CronLoop, PeriodicLoop, ResourceLoop, SingletonLoop } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, root, until } from '../../support/harness.js';
import { begin, cancelled, clusterSuite, codes, counter, RARELY, redisSuite, together } from './setup.js';

const test = clusterSuite('recovery in a cluster');
const RELEASED = JSON.parse(
  readFileSync(join(root, 'test/src/cluster/fixtures/released-records.json'), 'utf8'),
);

const block = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

test('what released versions wrote opens whole, also if they were killed in mid-run', async (start) => {
  const server = await start();
  for (const data of Object.values(RELEASED[server.product])) {
    await server.erase();
    await server.load(data);
    const clock = new VirtualClock(new Date('2030-01-01T12:03:30Z'));
    const options = { cluster: server.cluster(), clock, zone: 'UTC', missed: 'all' as const };
    const seen = { finished: [], 'killed: 報告': [] };
    const note = (loop, run) =>
      void seen[loop.name].push([run.scheduledAt.minute, JSON.stringify(run.checkpoint)]);
    const members = Object.keys(seen).map((name) => begin(new CronLoop(note, name, '* * * * *', options)));
    await until(() => Object.values(seen).every((runs) => runs.at(-1)?.[0] === 3));
    await Promise.all(members.map(({ loop }) => loop.stop()));
    const runsAt = (...minutes) =>
      minutes.map((minute) => [minute, '{"zebra":"ü\\u0000\\"\'","list":[1,0.5,null]}']);
    assert.deepEqual(seen, { finished: runsAt(2, 3), 'killed: 報告': runsAt(1, 2, 3) });
    assert.deepEqual(members.flatMap(codes), []);
  }
});

/** Each lock here lasts an hour, so a loop that waited for one to lapse would fail the test. */
async function lostRelease(server) {
  let undoRelease;
  const work = async () => void (undoRelease ??= await server.rememberLock('failover'));
  const cluster = server.cluster({ lockDuration: '1h' });
  const member = begin(new PeriodicLoop(work, 'failover', RARELY, { cluster }));
  await until(() => member.outcomes.length === 1);
  await member.loop.runNow();
  await until(() => server.isFree('failover'));
  await undoRelease();
  void member.loop.runNow();
  await until(() => member.outcomes.length === 3);
  assert.deepEqual(member.errors, []);
}

async function lostKey(server, part, isInMidRun) {
  const name = `${part}-${isInMidRun}`;
  const lose = async () => assert.equal(await server.call('DEL', `loopwire:{${name}}:${part}`), 1);
  const work = async (_, run) => void (isInMidRun && run.count === 1 && (await lose()));
  const member = begin(
    new PeriodicLoop(work, name, RARELY, { cluster: server.cluster({ lockDuration: '1h' }) }),
  );
  await until(() => member.outcomes.length === 1);
  await member.loop.stop();
  if (!isInMidRun) await lose();
  member.loop.start();
  void member.loop.runNow();
  await until(() => member.outcomes.length === 2, `a run without the key ${name}`);
  assert.deepEqual([member.outcomes, member.errors], [['done', 'done'], []]);
}

async function lapsedAtRelease(server) {
  const lapse = () =>
    server.product === 'Redis'
      ? server.lapseLock('lapsed')
      : server.query("UPDATE bullmq.job SET locked_until_ms = 1 WHERE queue = 'loopwire:{lapsed}'");
  const cluster = server.cluster({ lockDuration: '1h', stalledInterval: '1h' });
  const member = begin(new PeriodicLoop(async () => void (await lapse()), 'lapsed', RARELY, { cluster }));
  await until(async () => member.outcomes.length === 1 && (await server.isFree('lapsed')));
}

async function pausedQueue(server) {
  const member = counter(server.cluster({ lockDuration: '2s', stalledInterval: 100 }), 'paused');
  await member.more(1);
  await server.pauseQueue('paused', true);
  await until(() => member.errors.some(({ message }) => /does not deliver its job.*paused/.test(message)));
  assert.deepEqual(
    checkHealth(member.loop).problems.map(({ kind }) => kind),
    ['disconnected'],
  );
  await server.pauseQueue('paused', false);
  await member.more();
}

test('a lost release, a lost key and a lock that lapsed at its end cost no wait, and a paused queue is reported', async (start) => {
  const server = await start();
  const keys = { meta: false, wait: false, turn: false, active: true };
  await together(
    ...[lostRelease, lapsedAtRelease, pausedQueue].map((scenario) => () => scenario(server)),
    ...(server.product === 'Redis' ? [...Object.entries(keys), ['turn', true]] : []).map(
      ([part, isInMidRun]) =>
        () =>
          lostKey(server, part, isInMidRun),
    ),
  );
});

test('loops that share a cluster have the context of their own start, also when their locks are lost', async (start) => {
  const server = await start();
  const cluster = server.cluster();
  const tenant = new AsyncLocalStorage();
  const seen = { a: [], b: [], c: [] };
  for (const [name, stores] of Object.entries(seen)) {
    const note = () => void stores.push(tenant.getStore());
    const work = async (_, run) => {
      note();
      if (run.count > 1) return;
      run.cancellation.subscribe(note);
      await server.lapseLock(name);
      await cancelled(run);
    };
    const loop = new PeriodicLoop(work, name, 50, { cluster });
    loop.events$.subscribe((event) => event.type === 'error' && note());
    tenant.run(name, () => begin(loop));
  }
  await until(() => Object.values(seen).every((stores) => stores.length >= 6));
  for (const [name, stores] of Object.entries(seen)) assert.deepEqual([...new Set(stores)], [name]);
});

test.run();

// A block would hold up the test on the other server, and the same code checks the locks on both.
const blocks = redisSuite('a process of a cluster that is blocked');

blocks('the first code after a long block knows that its locks have lapsed', async (start) => {
  const server = await start();
  const cluster = server.cluster({ lockDuration: '2s' });
  const singleton = begin(new SingletonLoop(new ResourceLoop(() => 1), 'one', { cluster }));
  await until(() => singleton.loop.isLeader);
  let afterBlock;
  const work = (_, run) => {
    if (afterBlock) return;
    block(1700);
    afterBlock = { isCancelled: run.cancellation.isRequested(), isLeader: singleton.loop.isLeader };
  };
  const member = begin(new PeriodicLoop(work, 'blocked', 100, { cluster }));
  await until(() => member.outcomes.length > 0);
  assert.deepEqual([afterBlock, member.outcomes[0]], [{ isCancelled: true, isLeader: false }, 'cancelled']);
  assert.deepEqual([codes(member), codes(singleton)], [['ERR_CLUSTER_LOCK_LOST'], ['ERR_CLUSTER_LOCK_LOST']]);
});

blocks(
  'a run that blocks for longer than its lock and then ends is not repeated, if nobody took over',
  async (start) => {
    const server = await start();
    const slots = [];
    const work = (_, run) => {
      if (slots.push(run.scheduledAt.toMillis()) === 1) block(1700);
    };
    const member = begin(
      new PeriodicLoop(work, 'heavy', 100, { cluster: server.cluster({ lockDuration: '2s' }) }),
    );
    await until(() => slots.length >= 2);
    assert.deepEqual([member.outcomes[0], slots[1] > slots[0]], ['done', true]);
  },
);

blocks.run();
