// Several SingletonLoops of one name in one process take turns as those of several processes do.
import {
  checkHealth,
  delay,
  Loop,
  LoopGroup,
  PeriodicLoop,
  ResourceLoop,
  SingletonLoop,
  whenReady,
} from 'loopwire';
import { assert, rejection, until } from '../../support/harness.js';
import { startRelay } from './servers/common.js';
import { begin, clusterSuite, codes, RARELY, together } from './setup.js';

const test = clusterSuite('SingletonLoop');

/** Runs until it is stopped, then awaits `windDown`. It logs "+name" and "-name". */
class Work extends Loop {
  constructor(
    name,
    private log,
    private windDown = (): unknown => undefined,
  ) {
    super({ name });
  }

  protected override async loop() {
    this.log.push(`+${this.name}`);
    await new Promise((resolve) => this.cancellation.subscribe(resolve));
    try {
      await this.windDown();
    } finally {
      this.log.push(`-${this.name}`);
    }
  }
}

async function leading(inner, name, cluster) {
  const member = begin(new SingletonLoop(inner, name, { cluster }));
  await until(() => member.loop.isLeader, 'the lead');
  return member;
}

test('one leads while the others wait as paused and ready, and a stop hands over once the loop has exited', async (start) => {
  const server = await start();
  const cluster = server.cluster({ lockDuration: '1h' });
  const log = [];
  const a = await leading(new Work('a', log, () => delay(400)), 'bot', cluster);
  const b = begin(new SingletonLoop(new Work('b', log), 'bot', { cluster }));
  const scheduled = begin(new PeriodicLoop(() => true, 'bot', RARELY, { cluster }));
  await Promise.all([whenReady(b.loop), scheduled.loop.join()]);
  assert.deepEqual([a.loop.state, b.loop.state, b.loop.isLeader], ['running', 'paused', false]);
  await a.loop.stop();
  await until(() => b.loop.isLeader);
  assert.deepEqual([log, b.loop.state, a.loop.isLeader], [['+a', '-a', '+b'], 'running', false]);
  assert.deepEqual([...a.errors, ...b.errors], []);
});

test('an inner loop that ends or fails gives up the lead, and a group can restart it', async (start) => {
  const cluster = (await start()).cluster({ lockDuration: '1h' });
  const once = begin(new SingletonLoop(new PeriodicLoop(() => true, 'once', 10), 'bot', { cluster }));
  await once.loop.join();

  const broken = new Error('broken');
  let starts = 0;
  const inner = new PeriodicLoop(() => (++starts < 3 ? Promise.reject(broken) : undefined), 'flaky', RARELY);
  const singleton = new SingletonLoop(inner, 'bot', { cluster });
  begin(singleton);
  assert.equal(await rejection(singleton.join()), broken);
  const group = begin(new LoopGroup([singleton], { restart: { backoff: 10 } }));
  await until(() => starts === 3);
  assert.deepEqual([singleton.isLeader, group.errors], [true, [broken]]);
});

test('a leader is ready when its loop is, passes on holds and signals, and a held standby does not lead', async (start) => {
  const cluster = (await start()).cluster({ lockDuration: '1h' });
  const payloads = [];
  const jobs = ['a', 'b'].map(
    (name) =>
      new PeriodicLoop((_, run) => void payloads.push([name, run.payload]), name, RARELY, {
        immediate: false,
      }),
  );
  let open;
  const resource = new ResourceLoop(() => new Promise((resolve) => (open = resolve)));
  const a = await leading(new LoopGroup([resource, jobs[0]]), 'bot', cluster);
  const b = begin(new SingletonLoop(jobs[1], 'bot', { cluster }));
  assert.equal(a.loop.status().ready, false);
  open();
  await whenReady(a.loop);
  for (const { loop } of [a, b]) loop.signal('hello');
  await until(() => payloads.length > 0);
  for (const { loop } of [a, b]) loop.hold();
  await until(() => jobs[0].state === 'held');
  assert.deepEqual([a.loop.state, a.loop.isLeader, b.loop.state], ['held', true, 'held']);
  await a.loop.stop();
  await delay(400);
  assert.equal(jobs[1].state, 'idle');
  await b.loop.resume();
  await until(() => b.loop.isLeader);
  assert.deepEqual(payloads, [['a', 'hello']]);
});

test('a leader that is cut off stops with no grace before another begins, and leads again later', async (start) => {
  const server = await start();
  const relay = await startRelay(server.path);
  const log = [];
  const work = async (_, run) => {
    log.push('+a');
    await new Promise((resolve) => run.cancellation.subscribe(resolve));
    log.push('-a');
    if (log.length === 2) throw new Error('cut off');
  };
  const a = await leading(
    new PeriodicLoop(work, 'a', RARELY, { grace: '1h' }),
    'bot',
    server.cluster(server.address(relay)),
  );
  const b = begin(new SingletonLoop(new Work('b', log), 'bot', { cluster: server.cluster() }));
  await until(() => log.length === 1);
  relay.isDown = true;
  relay.cut();
  await until(() => b.loop.isLeader);
  assert.deepEqual([log, a.loop.state, a.loop.status().ready], [['+a', '-a', '+b'], 'paused', true]);
  assert.deepEqual(codes(a).slice(0, 2), ['ERR_CLUSTER_UNAVAILABLE', 'ERR_CLUSTER_LOCK_LOST']);
  const { live, ready, problems } = checkHealth(a.loop);
  assert.deepEqual([live, ready, problems.map(({ kind }) => kind)], [true, true, ['disconnected']]);
  assert.deepEqual(checkHealth(b.loop).problems, []);
  relay.isDown = false;
  await b.loop.stop();
  await until(() => log.length === 5);
  assert.deepEqual(log.slice(3), ['-b', '+a']);
});

test('there is one leader though the server loses its data, or a loop outstays its stop or is started by hand', async (start) => {
  await together(
    async () => {
      const server = await start();
      const log = [];
      const members = [await leading(new Work('a', log), 'bot', server.cluster())];
      members.push(begin(new SingletonLoop(new Work('b', log), 'bot', { cluster: server.cluster() })));
      // A waiting process gives no sign that it has seen the leader. A loop on a later connection takes longer.
      await begin(
        new PeriodicLoop((_, run) => run.count === 3, 'later', 100, { cluster: server.cluster() }),
      ).loop.join();
      await server.erase();
      await until(() => log.length >= 3);
      assert.match(log.join(' '), /^\+a -a \+[ab]$/);
      assert.ok(members.flatMap(codes).includes('ERR_CLUSTER_RECORD_LOST'));
    },
    async () => {
      const cluster = (await start()).cluster();
      const log = [];
      const a = await leading(new Work('a', log, () => delay(3500)), 'bot', cluster);
      const inner = new Work('b', log);
      const b = begin(new SingletonLoop(inner, 'bot', { cluster }));
      inner.start();
      await inner.join();
      assert.match(b.errors[0].message, /only its SingletonLoop may start it/);
      assert.match((await rejection(a.loop.stop({ grace: 0 }))).message, /still running: "bot\/a"/);
      await until(() => b.loop.isLeader);
      assert.deepEqual(log, ['+a', '+b', '-b', '-a', '+b']);
    },
  );
});

test('a stop keeps its deadline with the server frozen, and at any moment strands no lock', async (start) => {
  const server = await start();
  const cluster = server.cluster({ lockDuration: '1h' });
  const a = begin(new SingletonLoop(new Work('a', []), 'bot', { cluster }));
  for (let round = 0; round < 20; round++) {
    if (round > 0) await delay(round * 2);
    await a.loop.stop();
    a.loop.start();
  }
  await until(() => a.loop.isLeader);
  await server.freeze();
  const b = begin(new SingletonLoop(new Work('b', []), 'bot', { cluster }));
  await Promise.all([a, b].map(({ loop }) => loop.stop({ grace: 0 })));
  assert.deepEqual([a.errors.length, b.errors], [1, []]);
  assert.match(a.errors[0].message, /left its cluster without an answer/);
});

test.run();
