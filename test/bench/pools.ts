import { setTimeout as sleep } from 'node:timers/promises';
import { links } from './links.js';
import { rateOf } from './work.js';

const JOB = new URL('pool-job.js', import.meta.url).href;
const TWO = { filename: JOB, minThreads: 2, maxThreads: 2 };

const tinypool = (runtime) => async () => {
  const pool = new (await import('tinypool')).Tinypool({ ...TWO, runtime });
  return (ms) => pool.run(ms);
};

/** Each makes a pool of two, and gives the function that runs a job. The others' default concurrency is 1. */
const pools = {
  async loopwire(options) {
    const { WorkerPool } = await import('loopwire');
    const pool = new WorkerPool(new URL('pool-worker.js', import.meta.url), { size: 2, ...options });
    pool.start();
    while (pool.load().workers < 2) await sleep(5);
    return (ms) => pool.request('compute', ms);
  },
  async piscina() {
    const pool = new (await import('piscina')).Piscina(TWO);
    return (ms) => pool.run(ms);
  },
  'tinypool threads': tinypool('worker_threads'),
  'tinypool processes': tinypool('child_process'),
};

async function runAll(name, run, lengths) {
  const replies = await Promise.all(lengths.map(run));
  if (replies.some((reply, index) => reply !== lengths[index])) throw new Error(`${name} gave a wrong reply`);
}

/** From handing over 60 uneven jobs at once to the last reply, once both workers have had some. */
export async function unevenJobs(name, options) {
  const run = await pools[name](options);
  await runAll(name, run, Array(20).fill(20));
  const lengths = Array.from({ length: 60 }, (_, index) => (index % 10 === 0 ? 200 : 5));
  const began = performance.now();
  await runAll(name, run, lengths);
  return { ms: performance.now() - began };
}

/** The most that two children can do with one call each at a time: a byte there and back, with no protocol or queue. */
export async function bareJobs(name) {
  const byte = Buffer.from('x');
  const calls = [1, 2].map(() => links[name].open(name, {}));
  await Promise.all(calls.map((call) => call(byte)));
  let done = 0;
  const lane = async (call) => {
    for (; ; done++) await call(byte);
  };
  for (const call of calls) void lane(call);
  return { rate: await rateOf(() => done) };
}

/** Jobs that do nothing, with 256 under way. */
export async function emptyJobs(name, options) {
  const run = await pools[name](options);
  await runAll(name, run, Array(4).fill(20));
  let done = 0;
  const lane = async () => {
    for (; ; done++) if ((await run(0)) !== 0) throw new Error(`${name} gave a wrong reply`);
  };
  for (let count = 0; count < 256; count++) void lane();
  return { rate: await rateOf(() => done) };
}
