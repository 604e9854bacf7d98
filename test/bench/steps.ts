// What a step costs, beside the plainest write that a run can make to the same store.
import { fileStore, PeriodicLoop, step } from 'loopwire';
import { startPostgres } from '../src/cluster/servers/postgres.js';
import { startRedis } from '../src/cluster/servers/redis.js';
import { runDeferred, tempDir } from '../support/harness.js';

const WARM_UP_WRITES = 300;
const TIMED_WRITES = 1000;

/** Each gives the options of a stored loop. The servers have their own default durability, unlike those of the tests. */
const stores = {
  'the file store': () => ({ store: fileStore(tempDir()) }),
  Redis: async () => ({ cluster: (await startRedis('--appendfsync', 'everysec')).cluster() }),
  PostgreSQL: async () => ({ cluster: (await startPostgres('fsync=on')).cluster() }),
};

const tenBytes = (index) => String(index).padStart(10, '0');

/** The microseconds for each call of `write`, in slots that make `count` of them one after another. */
async function timeWrites(store, count, write) {
  let [written, ms] = [0, 0];
  const callback = async (_, run) => {
    const isWarmUp = run.count === 1;
    const began = performance.now();
    for (let index = 0; index < (isWarmUp ? WARM_UP_WRITES : count); index++) await write(run, index);
    if (isWarmUp) return false;
    ms += performance.now() - began;
    written += count;
    return written >= TIMED_WRITES;
  };
  try {
    const loop = new PeriodicLoop(callback, 'job', 100, await stores[store]());
    loop.start();
    await loop.join();
    return { us: (ms * 1000) / written };
  } finally {
    await runDeferred();
  }
}

export function saves(store, { count }) {
  return timeWrites(store, count, (run, index) => run.save(tenBytes(index)));
}

export function steps(store, { count }) {
  let calls = 0;
  return timeWrites(store, count, async (run, index) => {
    const expected = tenBytes(calls);
    const result = await step(run, `step ${index}`, () => tenBytes(calls++));
    if (result !== expected) throw new Error(`A step on ${store} gave a wrong result`);
  });
}
