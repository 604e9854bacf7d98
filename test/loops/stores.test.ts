import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { CronLoop, delay, fileStore, GenericLoop, PeriodicLoop } from 'loopwire';
import { assert, defer, rejection, suite, tempDir, until } from '../support/harness.js';
import { collect, errorsIn, memoryStore, raise, started, virtualClock } from './support.js';

const test = suite('loops with a store');
const boom = new Error('boom');
const HOUR = 3_600_000;

/** Waits out real I/O, which a virtual clock does not: until the loop has a timer set and is not in a run. */
const rested = (loop) => until(() => loop.state !== 'running');

for (const [kind, makeStore] of Object.entries({ memory: memoryStore, file: () => fileStore(tempDir()) })) {
  const check = (title, body) => test(`${kind}: ${title}`, body);

  /** `live(make, steps)` is one life of a process: a new loop, which runs while each step of time passes. */
  const world = () => {
    const [clock, store, runs] = [virtualClock(), makeStore(), []];
    const origin = clock.now();
    const note = (_, run) => void runs.push((run.scheduledAt - origin) / HOUR);
    const live = async (make, ...steps) => {
      const loop = started(make());
      await rested(loop);
      for (const step of steps) {
        await (typeof step === 'function' ? step(loop) : clock.advance(step));
        await rested(loop);
      }
      await loop.stop();
    };
    const hourly =
      (options = {}, callback = note) =>
      () =>
        new CronLoop(callback, 'job', '0 * * * *', { zone: 'UTC', clock, store, ...options });
    return { clock, store, runs, note, live, hourly };
  };

  check('a first start with an empty store makes up nothing', async () => {
    const { clock, runs, live, hourly } = world();
    clock.jump('5h 30m');
    await live(hourly({ missed: 'all' }), '30m');
    assert.deepEqual(runs, [6]);
  });

  check('a cron loop applies missed to its downtime, even if it never ran before', async () => {
    for (const [missed, ran] of Object.entries({ once: [3], all: [1, 2, 3], skip: [] })) {
      const { clock, runs, live, hourly } = world();
      await live(hourly({ missed }), '10m');
      clock.jump('3h');
      await live(hourly({ missed }));
      await live(hourly({ missed }), '50m');
      assert.deepEqual(runs, [...ran, 4]);
    }
  });

  check('no slot runs twice when the clock is set back between lives', async () => {
    const { clock, runs, live, hourly } = world();
    await live(hourly(), '1h');
    clock.jump('-30m');
    await live(hourly(), '1h', '30m');
    assert.deepEqual(runs, [1, 2]);
  });

  check('slots skipped by a hold stay skipped', async () => {
    const { runs, live, hourly } = world();
    await live(hourly({ missed: 'all' }), (loop) => loop.hold(), '150m');
    await live(hourly({ missed: 'all' }), '30m');
    assert.deepEqual(runs, [3]);
  });

  check(
    'a restart between a slot and its jittered start still runs that slot, at the same time',
    async () => {
      const { clock, runs, live, hourly } = world();
      clock.jump('59m');
      const make = hourly({ jitter: '30m', missed: 'skip' });
      let due;
      await live(make, 60_001, (loop) => (due = loop.status().nextRun));
      assert.deepEqual(runs, []);
      await live(make, due - clock.now() - 1, () => assert.deepEqual(runs, []), 1);
      assert.deepEqual(runs, [1]);
    },
  );

  check('a slot cut short by stop runs again, with its checkpoint, whatever the policy', async () => {
    const { clock, runs, note, live, hourly } = world();
    const checkpoints = [];
    const work = async (self, run) => {
      note(self, run);
      checkpoints.push(run.checkpoint);
      if (run.checkpoint) return;
      await run.save({ row: 7 });
      self.stop();
      await self.pause();
    };
    await live(hourly({ missed: 'skip' }, work), '1h');
    clock.jump('150m');
    await live(hourly({ missed: 'skip' }, work));
    await live(hourly({ missed: 'skip' }, work));
    assert.deepEqual(
      [runs, checkpoints],
      [
        [1, 1],
        [undefined, { row: 7 }],
      ],
    );
  });

  check('a catch-up that is stopped half way goes on where it was', async () => {
    const { clock, runs, note, live, hourly } = world();
    const make = hourly({ missed: 'all' }, (self, run) => (note(self, run), run.count === 2));
    await live(make);
    clock.jump('5h');
    for (let life = 0; life < 4; life++) await live(make);
    assert.deepEqual(runs, [1, 2, 3, 4, 5]);
  });

  check('a 24-hour PeriodicLoop that is restarted every hour runs once a day', async () => {
    for (const [options, ran] of [
      [{}, [0, 24, 48]],
      [{ fixedRate: true, immediate: false }, [24, 48]],
    ]) {
      const { clock, store, runs, note, live } = world();
      const make = () => new PeriodicLoop(note, 'job', '24h', { clock, store, ...options });
      for (let hour = 0; hour < 49; hour++) await live(make, '1h');
      assert.deepEqual(runs, ran);
    }
  });

  check('after long downtime a fixed rate runs once and keeps its phase', async () => {
    const { clock, store, runs, note, live } = world();
    const make = () => new PeriodicLoop(note, 'job', '1h', { clock, store, fixedRate: true });
    await live(make);
    clock.jump('5h 30m');
    await live(make, '30m');
    assert.deepEqual(runs, [0, 5, 6]);
  });

  check('a periodic run cut short by stop runs again at once', async () => {
    const { clock, store, runs, note, live } = world();
    const cut = (self, run) => (note(self, run), self.stop(), self.pause());
    await live(() => new PeriodicLoop(cut, 'job', '24h', { clock, store }));
    clock.jump('1h');
    await live(() => new PeriodicLoop(note, 'job', '24h', { clock, store }));
    assert.deepEqual(runs, [0, 0]);
  });

  check('a checkpoint comes back in later runs and lives, until it is cleared', async () => {
    const store = makeStore();
    const seen = [];
    const count = async (_, { checkpoint, count, save }) => {
      seen.push(checkpoint);
      await save(checkpoint === 3 ? undefined : (checkpoint ?? 0) + 1);
      return count === 2 ? GenericLoop.STOP : GenericLoop.CONTINUE;
    };
    for (let life = 0; life < 3; life++) await started(new GenericLoop(count, 'job', { store })).join();
    assert.deepEqual(seen, [undefined, 1, 2, 3, undefined, 1]);
  });
}

/** Runs `callback` once, and gives the loop's `join()`. */
const runOnce = (callback, options) =>
  started(new PeriodicLoop(async (_, run) => (await callback(run), true), 'job', 0, options)).join();

test('a checkpoint that JSON would change is refused, with any store or none', async () => {
  const cycle = {};
  cycle.self = cycle;
  for (const store of [undefined, memoryStore(), fileStore(tempDir())]) {
    for (const [value, message] of [
      [new Map([[1, 2]]), /the Map at "checkpoint"/],
      [{ ids: new Set() }, /the Set at "ids"/],
      [{ ratio: NaN }, /the NaN at "ratio"/],
      [[1, undefined], /the Undefined at "1"/],
      [1n, /BigInt/],
      [() => {}, /Function/],
      [cycle, /circular/],
    ]) {
      const error = await rejection(runOnce((run) => run.save(value), { store }));
      assert.match(error.message, message);
      assert.equal(error.code, 'ERR_INVALID_ARGUMENT');
    }
  }
});

test('only what was saved comes back, not later changes to it', async () => {
  for (const store of [undefined, memoryStore()]) {
    const seen = [];
    const work = async (run) => {
      const saved = { row: 1, at: new Date(0) };
      if (run.attempt === 1) await run.save(saved);
      saved.row++;
      seen.push({ ...run.checkpoint });
      run.checkpoint.row++;
      if (run.attempt === 1) throw boom;
    };
    const loop = new PeriodicLoop((_, run) => work(run).then(() => true), 'job', 0, {
      store,
      retry: { attempts: 2, backoff: 0 },
    });
    collect(loop.events$);
    await started(loop).join();
    const expected = { row: 1, at: '1970-01-01T00:00:00.000Z' };
    assert.deepEqual(seen, [expected, expected]);
    if (store) assert.deepEqual(store.records.get('job').checkpoint, expected);
  }
});

test('a store that fails to write fails the run, even if the callback ignores it', async () => {
  const careless = [
    (run) => void run.save(1),
    (run) => run.save(1).catch(() => {}),
    (run) => void run.save(0).then(() => void run.save(1)),
  ];
  for (const callback of careless) {
    const store = memoryStore();
    store.beforeSave = (record) => delay(1).then(() => record.checkpoint === 1 && raise(boom));
    assert.equal(await rejection(runOnce(callback, { store })), boom);
    assert.equal(store.opened.size, 0);
  }
});

test('a run that cannot be marked as begun or as done has failed, once', async () => {
  for (const [firstBadWrite, ran] of [
    [2, 0],
    [3, 1],
  ]) {
    const clock = virtualClock();
    let [writes, runs] = [0, 0];
    const store = Object.assign(memoryStore(), {
      beforeSave: () => ++writes >= firstBadWrite && raise(boom),
    });
    const loop = new PeriodicLoop(() => void runs++, 'job', '1h', { clock, store });
    const events = collect(loop.events$);
    assert.deepEqual([await rejection(started(loop).join()), runs, errorsIn(events)], [boom, ran, []]);
  }
});

test('a store that fails to close fails the loop, and hides no earlier error', async () => {
  const closing = new Error('closing');
  const store = { open: async () => ({ save: async () => {}, close: async () => raise(closing) }) };
  assert.equal(await rejection(runOnce(() => {}, { store })), closing);
  const loop = new PeriodicLoop(() => raise(boom), 'job', 0, { store });
  const events = collect(loop.events$);
  assert.deepEqual([await rejection(started(loop).join()), errorsIn(events)], [boom, [closing]]);
});

test('saves that are not awaited are merged, so none queue up, and the last stands', async () => {
  let writes = 0;
  const store = Object.assign(memoryStore(), { beforeSave: () => writes++ });
  await runOnce((run) => Array.from({ length: 1000 }, (_, row) => void run.save(row)), { store });
  assert.equal(store.records.get('job').checkpoint, 999);
  assert.ok(writes < 10, `${writes} writes`);
});

test('a run that has ended can save nothing', async () => {
  let ended;
  await runOnce((run) => (ended = run));
  await assert.rejects(ended.save(1), { code: 'ERR_RUN_ENDED' });
  assert.throws(() => new PeriodicLoop(() => {}, undefined, 1, { store: memoryStore() }), /needs a name/);
});

test('a stop while the store opens runs nothing and lets the record go', async () => {
  const store = memoryStore();
  await started(new PeriodicLoop(assert.fail, 'job', 0, { store })).stop();
  assert.equal(store.opened.size, 0);
});

test('a record that is in use or damaged stops the loop, and is left as it was', async () => {
  const directory = tempDir();
  const store = fileStore(directory);
  const holder = started(new PeriodicLoop(() => {}, 'job', '1h', { store }));
  await rested(holder);
  await assert.rejects(runOnce(assert.fail, { store }), { code: 'ERR_STORE_LOCKED' });
  await holder.stop();
  const file = join(
    directory,
    readdirSync(directory).find((name) => name.endsWith('.json')),
  );
  writeFileSync(file, '{"version":');
  const error = await rejection(runOnce(assert.fail, { store }));
  assert.deepEqual([error.code, error.message.includes(file)], ['ERR_STORE_DAMAGED', true]);
  assert.equal(readFileSync(file, 'utf8'), '{"version":');
});

test('a loop killed with SIGKILL while it saves loses no checkpoint whose save had resolved', async () => {
  const directory = tempDir();
  const fixture = fileURLToPath(new URL('fixtures/saver.js', import.meta.url));
  const slots = new Set();
  let [seed, confirmed] = [7, 0];
  const random = (below) => (seed = (seed * 48271) % 2147483647) % below;
  for (let life = 0; life < Number(process.env.KILLS ?? 6); life++) {
    const child = spawn(process.execPath, [fixture, directory], { stdio: ['ignore', 'pipe', 'inherit'] });
    defer(() => child.kill('SIGKILL'));
    const closed = once(child, 'close');
    let linesLeft = 1 + random(6);
    for await (const line of createInterface({ input: child.stdout })) {
      const { slot, found, saved } = JSON.parse(line);
      if (slot) slots.add(slot);
      if (slot) assert.ok(found === confirmed || found === confirmed + 1, `${found} after ${confirmed}`);
      confirmed = saved ?? found;
      if (--linesLeft === 0) setTimeout(() => child.kill('SIGKILL'), random(8));
    }
    assert.deepEqual(await closed, [null, 'SIGKILL']);
  }
  assert.ok(confirmed > 0);
  assert.equal(slots.size, 1, 'each life takes up the run that was cut short');
});

test.run();
