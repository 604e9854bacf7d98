import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { CronLoop, fileStore, GenericLoop, LoopGroup, PeriodicLoop } from 'loopwire';
import { assert, suite, tempDir, until } from '../../support/harness.js';
import { collect, errorsIn, memoryStore, started, virtualClock } from '../support.js';

const test = suite('restarts with a store');
const HOUR = 3_600_000;

/** Waits out real I/O, which a virtual clock does not: until the loop rests or has ended. */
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

  check('a changed expression makes up only slots from when the old one had one to miss', async () => {
    for (const [downtime, ran] of [
      ['10m', []],
      ['19h 45m', [24, 25]],
    ]) {
      const { clock, store, runs, note, live, hourly } = world();
      await live(() => new CronLoop(note, 'job', '@daily', { zone: 'UTC', clock, store }), '5h 30m');
      clock.jump(downtime);
      await live(hourly({ missed: 'all' }));
      await live(hourly({ missed: 'all' }));
      assert.deepEqual(runs, ran);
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

test('a lost lock fails the loop in spite of retry and onError, and a restart takes a new one', async () => {
  const [clock, directory, handled] = [virtualClock(), tempDir(), []];
  let tries = 0;
  const work = async (_, run) => {
    if (++tries === 1) rmSync(join(directory, '.locks'), { recursive: true });
    await run.save(tries);
    return true;
  };
  const options = {
    clock,
    store: fileStore(directory),
    retry: { attempts: 3 },
    onError: (error) => handled.push(error),
  };
  const loop = new PeriodicLoop(work, 'job', '1h', options);
  const group = new LoopGroup([loop], { clock, restart: true });
  const events = collect(group.events$);
  started(group);
  await until(() => loop.state === 'failed');
  assert.deepEqual([tries, handled, loop.status().lastError.code], [1, [], 'ERR_STORE_LOCK_LOST']);
  await clock.advance('1s');
  await group.join();
  assert.deepEqual(
    [tries, [...new Set(errorsIn(events).map(({ code }) => code))]],
    [2, ['ERR_STORE_LOCK_LOST']],
  );
});

test.run();
