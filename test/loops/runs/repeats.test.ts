import { CronLoop, GenericLoop, OneTimeLoop, PeriodicLoop } from 'loopwire';
import { assert, rejection, suite, tempDir } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { collect, memoryStore, raise, started, virtualClock } from '../support.js';

const test = suite('maxRepeats');

const kinds = {
  CronLoop: (callback, options) => new CronLoop(callback, 'job', '0 * * * *', { zone: 'UTC', ...options }),
  PeriodicLoop: (callback, options) =>
    new PeriodicLoop(callback, 'job', '1h', { immediate: false, ...options }),
  OneTimeLoop: (callback, options) => new OneTimeLoop(callback, 'job', '2025-01-01T01:00Z', options),
};

for (const [kind, make] of Object.entries(kinds)) {
  /** Each `live` is one life of a process. `crash()` keeps the records as they are then for the next life. */
  const world = () => {
    const clock = virtualClock();
    const [seen, errors] = [[], []];
    let records = new Map();
    const live = async (work, options = {}) => {
      const store = Object.assign(memoryStore(), { records });
      const crash = () => void (records = structuredClone(store.records));
      const callback = (self, run) => (seen.push(run.repeats), work({ self, run, crash }));
      const onError = (error) => errors.push(error.code);
      const loop = started(make(callback, { clock, store, maxRepeats: 2, onError, ...options }));
      collect(loop.events$);
      await clock.advance(clock.monotonic() === 0 ? '1h' : '1s');
      await loop.stop();
    };
    return { clock, seen, errors, live, record: () => [...records.values()][0] };
  };
  const crashes = ({ crash }) => crash();

  test(`${kind}: past the limit the run fails without being called, and the slot is done`, async () => {
    const { clock, seen, errors, live, record } = world();
    for (let life = 0; life < 5; life++) await live(crashes, { retry: { attempts: 3 } });
    assert.deepEqual([seen, errors], [[0, 1, 2], ['ERR_RUN_ABANDONED']]);
    assert.deepEqual([record().unfinished, record().repeats], [undefined, undefined]);
    clock.jump('1h');
    await live(crashes);
    assert.deepEqual(seen.slice(3), kind === 'OneTimeLoop' ? [] : [0]);
  });

  test(`${kind}: a new checkpoint starts the count again, and the same one does not`, async () => {
    const { seen, errors, live } = world();
    for (const row of [undefined, undefined, 1, 2, 2, 2, 2, 2])
      await live(({ run, crash }) => run.save(row && { row }).then(crash));
    assert.deepEqual([seen, errors], [[0, 1, 2, 0, 0, 1, 2], ['ERR_RUN_ABANDONED']]);
  });

  test(`${kind}: a stop does not count, even if the process is killed during its grace`, async () => {
    const { seen, live } = world();
    await live(crashes);
    await live(({ self }) => (self.stop(), self.pause()));
    await live(({ self, crash }) => (self.stop(), new Promise(setImmediate).then(crash)));
    await live(crashes);
    await live(() => {});
    assert.deepEqual(seen, [0, 1, 1, 1, 2]);
  });

  test(`${kind}: retries do not count, and without the option nothing is counted or kept`, async () => {
    const { seen, live, record } = world();
    const retry = { attempts: 3, backoff: 0 };
    await live(({ run, crash }) => (run.attempt < 3 ? raise(new Error()) : crash()), { retry });
    assert.equal(record().repeats, 1);
    await live(crashes, { maxRepeats: undefined });
    assert.deepEqual([seen, 'repeats' in record()], [[0, 0, 0, undefined], false]);
  });
}

test('without onError an abandoned run fails the loop, and says which slot it was', async () => {
  const [clock, store] = [virtualClock(), memoryStore()];
  store.records.set('job', { last: clock.now(), unfinished: clock.now(), repeats: 1 });
  const error = await rejection(started(kinds.CronLoop(assert.fail, { clock, store, maxRepeats: 0 })).join());
  assert.match(error.message, /"job" gave up its slot of 2025-01-01T00:00:00.000Z.*crash once/);
});

test('the option is a count, and is harmless without a store', async () => {
  for (const maxRepeats of [-1, 1.5, '3', null])
    assert.throws(() => kinds.CronLoop(() => {}, { maxRepeats }), /maxRepeats must be a whole number/);
  assert.throws(() => new GenericLoop(() => {}, 'job', { maxRepeats: 1 }), /no option "maxRepeats"/);
  await started(new PeriodicLoop((_, run) => run.repeats === 0, 'job', '1h', { maxRepeats: 1 })).join();
});

test('real processes count a kill, and an uncaught error that stops them gracefully', async () => {
  const lives = async (ending) => {
    const [directory, printed] = [tempDir(), []];
    for (let life = 0; life < 3; life++) {
      const run = runNode([fixture(import.meta.url, 'crasher'), directory, ending]);
      await run.ended;
      printed.push(run.stdout);
    }
    return printed;
  };
  const expected = ['repeats 0', 'repeats 1', 'ERR_RUN_ABANDONED'];
  assert.deepEqual(await Promise.all([lives('kill'), lives('throw')]), [expected, expected]);
});

test.run();
