import { delay, fileStore, Loop, LoopGroup, LoopSet, PeriodicLoop, TimeoutError, whenReady } from 'loopwire';
import { assert, rejection, suite, tempDir } from '../../support/harness.js';
import {
  collect,
  errorsIn,
  heapUsed,
  loopOf,
  raise,
  resource,
  service,
  started,
  track,
  virtualClock,
} from '../support.js';

const test = suite('LoopSet and remove');
const boom = new Error('boom');

test('a set runs on while empty, and forgets a member that has ended', async () => {
  const clock = virtualClock();
  const set = new LoopSet({ clock });
  const brief = set.add(loopOf(Loop, () => delay(10, { clock }), { name: 'brief', clock }));
  assert.deepEqual([set.size, set.get('brief'), set.loops, brief.state], [1, brief, [brief], 'idle']);
  started(set);
  await clock.advance('1m');
  assert.deepEqual([set.size, set.get('brief'), set.state], [0, undefined, 'running']);
  const other = set.add(service('brief', clock));
  assert.equal(other.state, 'running');
  await other.stop();
  assert.equal(set.size, 0);
});

test('members are independent: none holds back another, the set, or what comes after it', async () => {
  const clock = virtualClock();
  const set = new LoopSet({ clock });
  const [db, other] = [set.add(resource('db', clock)), set.add(service('other', clock))];
  const group = started(new LoopGroup([set, service('after', clock)], { clock }));
  assert.deepEqual(
    [db, other, set, group].map((loop) => loop.status().ready),
    [false, true, true, true],
  );
});

test('a member that fails for good is an event and is dropped, and its name is free by then', async () => {
  const clock = virtualClock();
  const set = started(new LoopSet({ clock, restart: { max: 2 } }));
  const events = collect(set.events$);
  const bad = set.add(new PeriodicLoop(() => raise(boom), 'job', '1s', { clock }));
  set.events$.subscribe(({ type }) => type === 'error' && !set.get('job') && set.add(service('job', clock)));
  await clock.advance('1m');
  assert.deepEqual([errorsIn(events), bad.state], [[boom, boom, boom], 'failed']);
  assert.deepEqual([set.state, set.get('job').state], ['running', 'running']);
});

test("a subscriber that hears of a member's end can add its successor, or the same loop", async () => {
  const clock = virtualClock();
  const set = started(new LoopSet({ clock }));
  const brief = loopOf(Loop, () => delay(10, { clock }), { name: 'job', clock });
  const successors = [brief, service('job', clock)];
  set.events$.subscribe(
    ({ state }) => state === 'stopped' && successors.length && set.add(successors.shift()),
  );
  set.add(brief);
  await clock.advance(20);
  assert.deepEqual([brief.status().runs, successors, set.get('job').state], [2, [], 'running']);
});

test('a stop reaches all members at once, and they start again with the set, but not a removed one', async () => {
  const clock = virtualClock();
  const set = started(new LoopSet({ clock }));
  let runs = 0;
  const work = () => (runs++, delay(300, { clock }));
  for (let index = 0; index < 300; index++) set.add(new PeriodicLoop(work, `t${index}`, 10, { clock }));
  const removed = set.get('t0');
  void set.remove('t0');
  const stopped = track(set.stop());
  assert.ok(set.loops.every((loop) => loop.state === 'stopping'));
  await clock.advance(300);
  assert.deepEqual([stopped.state, runs], ['resolved', 300]);
  set.start();
  assert.deepEqual([runs, set.size, removed.state], [599, 299, 'stopped']);
  await Promise.all([set.stop(), clock.advance(300)]);
});

test('a set passes on holds, resumes and signals', async () => {
  const clock = virtualClock();
  const payloads = [];
  const set = started(new LoopSet({ clock }));
  set.hold();
  const job = set.add(new PeriodicLoop((_, run) => void payloads.push(run.payload), 'job', '1s', { clock }));
  await clock.advance('1m');
  assert.deepEqual([job.state, payloads.length], ['held', 1]);
  await set.resume();
  set.signal('reload');
  await clock.advance(0);
  assert.ok(payloads.includes('reload'));
});

test('what a set cannot take is refused', async () => {
  const clock = virtualClock();
  const set = new LoopSet({ clock, name: 'tenants' });
  const member = set.add(service('__proto__', clock));
  assert.equal(set.add(member), member);
  assert.throws(
    () => set.add(service('__proto__', clock)),
    /"tenants" already has a member named "__proto__"/,
  );
  assert.throws(() => set.add('a'), /must be a Loop/);
  assert.throws(() => set.add(new LoopGroup([set])), /cannot contain itself/);
  assert.throws(() => new LoopSet([member]), /takes an object of options/);
  await assert.rejects(set.remove(7), /takes a Loop or its name/);
  await assert.rejects(new LoopGroup().remove('a'), /takes a Loop/);
  const answers = [set.remove('absent'), set.remove(service('__proto__', clock)), set.remove(member)];
  assert.deepEqual(await Promise.all(answers), [false, false, true]);
});

/** Each is running, and has a member that keeps it so. */
const owners = {
  LoopSet: (options) => started(new LoopSet(options)),
  LoopGroup: (options) => started(new LoopGroup([service('other', options.clock)], options)),
};

for (const [kind, create] of Object.entries(owners)) {
  test(`${kind}: a member that is removed in mid-run finishes, and its successor starts only then`, async () => {
    const clock = virtualClock();
    const log = [];
    const owner = create({ clock });
    const old = owner.add(service('job', clock, log, 100));
    const removed = track(owner.remove(old));
    const skipped = owner.add(service('job', clock, log));
    await owner.remove(skipped);
    const successor = owner.add(service('job', clock, log));
    const ready = track(whenReady(successor));
    await clock.advance(99);
    assert.deepEqual([removed.state, ready.state, owner.loops.includes(old)], ['pending', 'pending', false]);
    await clock.advance(1);
    assert.deepEqual(log, ['job start', 'job stop', 'job exit', 'job start']);
    assert.deepEqual([removed.value, ready.state, skipped.isRunning()], [true, 'resolved', false]);
    // It is free to join another group.
    await Promise.all([started(new LoopGroup([old], { clock })).stop(), clock.advance(100)]);
  });

  test(`${kind}: a loop that is added again while it exits starts again when it has`, async () => {
    const clock = virtualClock();
    const log = [];
    const owner = create({ clock });
    const loop = owner.add(service('job', clock, log, 100));
    void owner.remove(loop);
    owner.add(loop);
    await clock.advance(100);
    assert.deepEqual([log.length, loop.state, owner.loops.includes(loop)], [4, 'running', true]);
    await Promise.all([owner.stop(), clock.advance(100)]);
    assert.equal(loop.state, 'stopped');
  });

  test(`${kind}: remove calls off a restart, and works from the loop's own callback`, async () => {
    const clock = virtualClock();
    const owner = create({ clock, restart: { backoff: '1s' } });
    const events = collect(owner.events$);
    const failing = owner.add(new PeriodicLoop(() => raise(boom), 'failing', 10, { clock }));
    const leaving = owner.add(new PeriodicLoop((self) => void owner.remove(self), 'leaving', 10, { clock }));
    await clock.advance(10);
    assert.equal(await owner.remove(failing), true);
    await clock.advance('1m');
    for (const loop of [failing, leaving]) {
      assert.deepEqual([loop.status().runs, loop.state, owner.loops.includes(loop)], [1, 'stopped', false]);
    }
    assert.deepEqual([errorsIn(events), owner.state], [[boom], 'running']);
  });

  test(`${kind}: a removed member's failure is an event, and one that hangs is named by both stops`, async () => {
    const clock = virtualClock();
    const owner = create({ clock, name: 'app' });
    const events = collect(owner.events$);
    const body = (self) => delay('1h', { clock, signal: self.cancellation }).catch(() => raise(boom));
    const clumsy = owner.add(loopOf(Loop, body, { clock }));
    await Promise.all([owner.remove(clumsy), owner.remove(owner.add(clumsy))]);
    assert.deepEqual([errorsIn(events), owner.state], [[boom], 'running']);
    const hung = rejection(owner.remove(owner.add(service('deaf', clock, [], 60_000))));
    const successor = owner.add(service('deaf', clock));
    const stopped = rejection(owner.stop());
    await clock.advance('1m');
    assert.ok((await hung) instanceof TimeoutError);
    assert.match((await stopped).message, /still running: "app\/deaf"/);
    assert.deepEqual([owner.state, successor.state], ['stopped', 'idle']);
  });

  test(`${kind}: a successor takes over a file store`, async () => {
    const store = fileStore(tempDir());
    const owner = create({});
    const tenant = (onRun) => new PeriodicLoop((_, run) => onRun(run), 'tenant', 1, { store });
    await new Promise((resolve) => owner.add(tenant((run) => run.save('first').then(resolve))));
    void owner.remove(owner.loops.at(-1));
    assert.equal(
      await new Promise((resolve) => owner.add(tenant((run) => resolve(run.checkpoint)))),
      'first',
    );
    await owner.stop();
  });

  test(`${kind}: adds and removes leave the heap flat`, async () => {
    const clock = virtualClock();
    const owner = create({ clock });
    const churn = async (rounds) => {
      for (let round = 0; round < rounds; round++) {
        await owner.remove(owner.add(new PeriodicLoop(() => {}, `tenant-${round}`, '1h', { clock })));
        if (round % 1000 === 999) await clock.advance(0);
      }
    };
    await churn(3000);
    const before = heapUsed();
    await churn(kind === 'LoopSet' ? 100_000 : 10_000);
    assert.ok(heapUsed() - before < 1_000_000, `the heap grew by ${heapUsed() - before} bytes`);
  });
}

test('a group that loses its last member ends, unless a successor is added at once', async () => {
  const clock = virtualClock();
  const group = started(new LoopGroup([service('a', clock)], { clock }));
  await group.remove(group.loops[0]);
  const successor = group.add(service('b', clock));
  await clock.advance('1s');
  assert.deepEqual([group.state, successor.state], ['running', 'running']);
  await group.remove(successor);
  await group.join();
});

test.run();
