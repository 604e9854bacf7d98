import { CancelledError, CronLoop, GenericLoop, OneTimeLoop, PeriodicLoop, delay, step } from 'loopwire';
import { of } from 'rxjs';
import { assert, rejection, suite } from '../../support/harness.js';
import { collect, errorsIn, memoryStore, ofType, raise, started, virtualClock } from '../support.js';

const test = suite('steps');

const kinds = {
  CronLoop: (callback, options) => new CronLoop(callback, 'job', '0 * * * *', { zone: 'UTC', ...options }),
  PeriodicLoop: (callback, options) => new PeriodicLoop(callback, 'job', '1h', options),
  'a fixed rate': (callback, options) =>
    new PeriodicLoop(callback, 'job', '1h', { fixedRate: true, ...options }),
  OneTimeLoop: (callback, options) => new OneTimeLoop(callback, 'job', '2025-01-01T01:00Z', options),
  GenericLoop: (callback, options) =>
    new GenericLoop(async (loop, run) => (await callback(loop, run), '1h'), 'job', options),
};

/** A clock at the first slot of each kind, and a job of three steps that take a second each. */
function world() {
  const clock = virtualClock('2025-01-01T00:59:59.999Z');
  const [log, slots] = [[], new Set()];
  const work = (name) => async () => {
    await delay('1s', { clock });
    log.push(name);
    return name.toUpperCase();
  };
  const job = async (_, run) => {
    if (run.payload) return void log.push(run.payload);
    slots.add(run.scheduledAt.toMillis());
    const results = [];
    for (const name of ['a', 'b', 'c']) results.push(await step(run, name, work(name)));
    log.push(results.join(''));
  };
  return { clock, log, slots, work, job };
}
const outcomes = (events) => ofType(events, 'run-end').map(({ outcome }) => outcome);
const recordOf = (store) => [...store.records.values()][0];

/** Runs a callback once, with a store, and gives what it returned or threw. */
async function inRun(callback, options = {}) {
  const clock = virtualClock();
  let result;
  const once = async (loop, run) => void (result = await callback(run, clock, loop));
  const onError = (error) => (result = error);
  const loop = new PeriodicLoop(once, 'job', '1d', { clock, store: memoryStore(), onError, ...options });
  collect(loop.events$);
  started(loop);
  await clock.advance('1h');
  await loop.stop();
  return result;
}

for (const [kind, make] of Object.entries(kinds)) {
  test(`${kind}: a stop takes effect between steps, and the next start goes on from there`, async () => {
    const { clock, log, slots, job } = world();
    const store = memoryStore();
    const first = make(job, { clock, store });
    const events = collect(first.events$);
    started(first);
    await clock.advance(1500);
    assert.deepEqual(first.status().steps, ['b']);
    void first.stop();
    await clock.advance(600);
    assert.deepEqual([first.state, log, outcomes(events)], ['stopped', ['a', 'b'], ['cancelled']]);
    const second = started(make(job, { clock, store }));
    second.signal('signal');
    await clock.advance('5s');
    assert.deepEqual([log, slots.size], [['a', 'b', 'c', 'ABC', 'signal'], 1]);
    assert.deepEqual([recordOf(store).steps, recordOf(store).unfinished], [undefined, undefined]);
  });

  for (const isStored of [true, false]) {
    test(`${kind}, stored ${isStored}: a hold takes effect between steps, and runNow() leaves them`, async () => {
      const { clock, log, slots, job } = world();
      let isAsked = false;
      const callback = (loop, run) => (isAsked ? step(run, 'a', () => log.push('own a')) : job(loop, run));
      const loop = started(make(callback, { clock, store: isStored ? memoryStore() : undefined }));
      await clock.advance(500);
      loop.hold();
      await clock.advance('3h');
      assert.deepEqual([loop.state, log, loop.status().failures], ['held', ['a'], 0]);
      isAsked = true;
      await loop.runNow();
      isAsked = false;
      void loop.resume();
      await clock.advance('1m');
      assert.deepEqual([log, slots.size], [['a', 'own a', 'b', 'c', 'ABC'], 1]);
    });
  }

  test(`${kind}: without a store, a stop lets the run finish, and a start takes up what a hold cut short`, async () => {
    const { clock, log, job } = world();
    const loop = started(make(job, { clock }));
    await clock.advance(500);
    loop.hold();
    await clock.advance('1s');
    await loop.stop();
    loop.start();
    await clock.advance(500);
    void loop.stop();
    await clock.advance('3s');
    assert.deepEqual(log, ['a', 'b', 'c', 'ABC']);
  });
}

test('steps survive tries, and are dropped when their slot has failed', async () => {
  const { clock, log, work } = world();
  const store = memoryStore();
  const callback = async (_, run) => {
    await step(run, 'a', work('a'));
    await step(run, 'b', () => (log.push('b'), raise(new Error('down'))));
  };
  collect(started(kinds.CronLoop(callback, { clock, store, retry: { attempts: 2 }, onError() {} })).events$);
  await clock.advance('61m');
  assert.deepEqual([log.join(''), recordOf(store).steps], ['abbabb', undefined]);
});

test("another slot's steps are never seen", async () => {
  const { clock, log, job } = world();
  const store = memoryStore();
  store.records.set('job', { steps: { slot: 1, done: [{ name: 'a', value: 'old' }], cursors: [] } });
  started(kinds.CronLoop(job, { clock, store }));
  await clock.advance('1m');
  assert.deepEqual(log, ['a', 'b', 'c', 'ABC']);
});

test('a run with no slot keeps its steps across its tries, and no longer', async () => {
  const { clock, log, work } = world();
  const callback = async (_, run) => {
    await step(run, 'a', work('a'));
    if (run.attempt === 1) throw new Error('once');
  };
  const loop = new CronLoop(callback, 'job', '0 0 1 6 *', {
    clock,
    store: memoryStore(),
    retry: { attempts: 2 },
  });
  collect(started(loop).events$);
  loop.signal(1);
  loop.signal(2);
  await clock.advance('1m');
  assert.deepEqual([log, loop.status().failures], [['a', 'a'], 0]);
});

test('a result is the same in the first try and in a repeat, and each gets a copy', async () => {
  const seen = [];
  const callback = async (run) => {
    const value = await step(run, '__proto__', () => ({ at: new Date(0), none: undefined, list: [1] }));
    seen.push([
      structuredClone(value),
      await step(run, 'void', () => {}),
      await step(run, 'rx', () => of(1, 2)),
    ]);
    value.list.push(2);
    if (run.attempt < 3) throw new Error('again');
  };
  await inRun(callback, { retry: { attempts: 3 } });
  assert.deepEqual(seen, Array(3).fill([{ at: '1970-01-01T00:00:00.000Z', list: [1] }, undefined, 2]));
});

test("a step's save keeps the cursor before it throws for a hold, and run.save never throws for one", async () => {
  const { clock, log } = world();
  const pages = async ({ cursor = 0, save }) => {
    for (let page = cursor; page < 4; page++) {
      await delay('1s', { clock });
      log.push(page);
      await save(page + 1);
    }
  };
  const callback = async (_, run) => {
    // Work that swallows the error and returns has not finished.
    const swallowed = step(run, 'pages', (progress) => pages(progress).catch(() => 'partial'));
    await swallowed.catch(() => run.save('saved'));
    log.push(run.checkpoint);
  };
  const loop = started(kinds.PeriodicLoop(callback, { clock }));
  const events = collect(loop.events$);
  await clock.advance(1500);
  loop.hold();
  await clock.advance('5s');
  void loop.resume();
  await clock.advance('5s');
  assert.deepEqual(log, [0, 1, 'saved', 2, 3, 'saved']);
  assert.deepEqual(outcomes(events), ['cancelled', 'done']);
});

test('a try lasts until its parallel steps are recorded, and loses none of their errors', async () => {
  const { clock, log, work } = world();
  const [first, late] = [new Error('first'), new Error('late')];
  const callback = (_, run) => {
    log.push(`try ${run.attempt}`);
    const fail = (error, ms) => () => delay(ms, { clock }).then(() => run.attempt === 1 && raise(error));
    return Promise.all([
      step(run, 'x', fail(first, 1)),
      step(run, 'y', fail(late, 5)),
      step(run, 'a', work('a')),
    ]);
  };
  const loop = started(kinds.PeriodicLoop(callback, { clock, retry: { attempts: 2, backoff: 1 } }));
  const events = collect(loop.events$);
  await clock.advance('5s');
  assert.deepEqual(
    [log, errorsIn(events), outcomes(events)],
    [['try 1', 'a', 'try 2'], [late, first], ['done']],
  );
});

test('steps that are awaited in turn leave no unhandled rejection at a hold', async () => {
  const result = await inRun(async (run, _, loop) => {
    loop.hold();
    const [a, b] = [step(run, 'a', () => 1), step(run, 'b', () => 2)];
    return a.then(() => b).catch((error) => error);
  });
  assert.ok(result instanceof CancelledError);
});

test('a step that the callback did not await keeps the timeout, and its failure fails the run', async () => {
  const error = new Error('late');
  const failing = (run, clock) => void step(run, 'a', () => delay(5, { clock }).then(() => raise(error)));
  assert.equal(await inRun(failing), error);
  const slow = (run, clock) => void step(run, 'a', () => delay('1m', { clock, signal: run.cancellation }));
  assert.equal((await inRun(slow, { timeout: '1s' })).code, 'ERR_TIMEOUT');
});

test('work that returns after its try was cancelled is not recorded', async () => {
  const callback = (run, clock) =>
    step(run, 'a', async () => {
      if (run.attempt === 1) await delay('1m', { clock, signal: run.cancellation }).catch(() => {});
      return run.attempt;
    });
  assert.equal(await inRun(callback, { timeout: '1s', retry: { attempts: 2 } }), 2);
});

test('a write that fails fails the run, even if the callback goes on', async () => {
  const [store, error] = [memoryStore(), new Error('disk full')];
  store.beforeSave = (record) => record.steps && raise(error);
  assert.equal(await inRun((run) => step(run, 'a', () => 1).catch(() => {}), { store }), error);
});

test('a finished step is progress for maxRepeats, and a hold never counts', async () => {
  const { clock, job } = world();
  const store = memoryStore();
  const loop = started(kinds.PeriodicLoop(job, { clock, store, maxRepeats: 0 }));
  await clock.advance(500);
  assert.equal(recordOf(store).repeats, 1);
  await clock.advance('1s');
  assert.equal(recordOf(store).repeats, undefined);
  await clock.advance('1m');
  await loop.stop();

  const repeats = [];
  const held = (self, run) => (repeats.push(run.repeats), self.hold(), step(run, 'a', () => 1));
  const other = started(kinds.PeriodicLoop(held, { clock, store: memoryStore(), maxRepeats: 0 }));
  for (let round = 0; round < 2; round++) await clock.advance(1).then(() => other.resume());
  assert.deepEqual(repeats, [0, 0, 0]);
});

test('bad input is refused with its cause, and earlier steps stay', async () => {
  let ended;
  const errors = await inRun(async (run) => {
    let save;
    ended = run;
    await step(run, 'a', (progress) => void (save = progress.save));
    const calls = [
      step(run, 'a', () => 2),
      step(run, 'map', () => ({ index: new Map() })),
      step(run, 'large', () => 'é'.repeat(600_000)),
      step(run, 'cursor', (progress) => progress.save(NaN)),
      step(run, '', () => 1),
      step(run, 7, () => 1),
      step(run, 'work', Promise.resolve()),
      step('a', () => 1),
      save(1),
    ];
    const errors = await Promise.all(calls.map(rejection));
    assert.equal(await step(run, 'fine', () => 1), 1);
    return errors;
  });
  const expected = [
    /"a" was used twice/,
    /result of the step "map": JSON cannot hold the Map at "index"/,
    /"large".*limit is 1048576/,
    /cursor of the step "cursor".*NaN/,
    /1 to 200 characters/,
    /must be text/,
    /must be a function/,
    /Write step\(run, name, work\)/,
    /can save no cursor/,
  ];
  expected.forEach((pattern, index) => assert.match(errors[index].message, pattern));
  assert.equal((await rejection(step(ended, 'late', () => 1))).code, 'ERR_RUN_ENDED');
});

test('the step past 10,000 is refused before its work is called', async () => {
  let calls = 0;
  const many = (run) =>
    Promise.all(Array.from({ length: 10_001 }, (_, n) => step(run, `${n}`, () => void calls++)));
  assert.deepEqual([(await inRun(many, { store: undefined })).code, calls], ['ERR_STEP_LIMIT', 10_000]);
});

test("damaged steps in a user's store fail the start, and the record stays", async () => {
  const { clock, job } = world();
  const store = memoryStore();
  store.records.set('job', { steps: '[object Object]' });
  const error = await rejection(started(kinds.CronLoop(job, { clock, store })).join());
  assert.deepEqual(
    [error.code, recordOf(store), store.opened.size],
    ['ERR_STORE_DAMAGED', { steps: '[object Object]' }, 0],
  );
});

test('a Buffer or an invalid date in a checkpoint is warned of once, and keeps its released value', async () => {
  const warnings = [];
  const onWarning = (warning) => warnings.push(warning.message);
  process.on('warning', onWarning);
  const value = await inRun(async (run) => {
    for (const key of ['a', 'b']) await run.save({ [key]: Buffer.from([1]), at: new Date(NaN), none: null });
    return run.checkpoint;
  });
  process.off('warning', onWarning);
  assert.deepEqual(value, { b: { type: 'Buffer', data: [1] }, at: null, none: null });
  assert.equal(warnings.length, 2);
  assert.match(warnings[0], /"job" gave to run\.save\(\) has a Buffer.*base64/);
});

test.run();
