import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';

const file = (name) => fileURLToPath(new URL(`${name}.js`, import.meta.url));

/** The time of importing an entry, in a process that has loaded nothing else. */
export function importTime(entry) {
  return { ms: Number(execFileSync(process.execPath, [file('start-up-import'), entry])) };
}

/** Each gives a function that makes a pool of two and resolves with its first reply. */
const pools = {
  async loopwire() {
    const { WorkerPool } = await import('loopwire');
    return (value) => {
      const pool = new WorkerPool(process.execPath, [file('pool-worker')], { size: 2 });
      pool.start();
      return pool.request('compute', value);
    };
  },
  async tinypool() {
    const { Tinypool } = await import('tinypool');
    const options = {
      filename: file('pool-job'),
      runtime: 'child_process',
      minThreads: 2,
      maxThreads: 2,
    };
    return (value) => new Tinypool({ ...options, execArgv: [] }).run(value);
  },
};

/** From creating a pool of two to its first reply, once the parent has loaded its library. */
export async function firstReply(name) {
  // Reading extra certificates would add the same 60 ms to every child, and hide the difference.
  delete process.env.NODE_EXTRA_CA_CERTS;
  const first = await pools[name]();
  const began = performance.now();
  if ((await first(0)) !== 0) throw new Error(`${name} gave a wrong reply`);
  return { ms: performance.now() - began };
}
