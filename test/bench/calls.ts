import { randomBytes } from 'node:crypto';
import { links } from './links.js';
import { percentile } from './statistics.js';
import { MEASURE_MS, TEXT, WARM_UP_MS } from './work.js';

/** Echoes an object, or a buffer of `bytes`, with `inFlight` calls under way. Every reply is checked. */
export async function echo(name, options) {
  const { inFlight, bytes, timesEach } = options;
  const call = await links[name].open(name, options);
  const buffer = bytes && randomBytes(bytes);
  let [id, done] = [100_000, 0];
  let latencies = [];

  async function runFor(ms) {
    let isOver = false;
    setTimeout(() => (isOver = true), ms);
    const lane = async (_, index) => {
      while (!isOver) {
        const sent = buffer || { id: id++, user: 'ada', text: TEXT };
        const began = timesEach && performance.now();
        const reply = await call(sent, index);
        if (timesEach) latencies.push((performance.now() - began) * 1000);
        const isSame = buffer
          ? buffer.equals(reply)
          : reply.id === sent.id && reply.user === 'ada' && reply.text === TEXT;
        if (!isSame) throw new Error(`${name} gave a wrong reply`);
        done++;
      }
    };
    await Promise.all(Array.from({ length: inFlight }, lane));
  }

  await call(buffer || {}, 0);
  await runFor(WARM_UP_MS);
  [done, latencies] = [0, []];
  const began = performance.now();
  await runFor(MEASURE_MS);
  const rate = done / ((performance.now() - began) / 1000);
  return {
    rate,
    mibRate: (rate * bytes) / 2 ** 20,
    p50: percentile(latencies, 50),
    p99: percentile(latencies, 99),
  };
}

/** From spawn to the first reply, once the parent has loaded its library. */
export async function startUp(name) {
  const first = async () => {
    if ((await (await links[name].open(name, {}))({ id: 1 })).id !== 1)
      throw new Error(`${name} gave a wrong reply`);
  };
  await first();
  const began = performance.now();
  await first();
  return { ms: performance.now() - began };
}
