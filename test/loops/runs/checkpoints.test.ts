import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { delay, fileStore, PeriodicLoop } from 'loopwire';
import { assert, defer, rejection, suite, tempDir, until } from '../../support/harness.js';
import { collect, errorsIn, memoryStore, raise, started, virtualClock } from '../support.js';

const test = suite('checkpoints and failing stores');
const boom = new Error('boom');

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
  await until(() => holder.state === 'paused');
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
