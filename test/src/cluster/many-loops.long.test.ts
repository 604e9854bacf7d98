// LOOPS sets how many loops each test has.
import { checkHealth, delay, forget, LoopGroup, LoopSet, PeriodicLoop, suspend, unsuspend } from 'loopwire';
import { assert, until } from '../../support/harness.js';
import { startRelay } from './servers/common.js';
import { begin, cancelled, clusterSuite, codes, RARELY } from './setup.js';

const test = clusterSuite('many loops in a cluster');
const LOOPS = Number(process.env.LOOPS ?? 500);

/** A set of loops that each run once at their start, as one process of a cluster. */
function tenants(cluster, work, options = {}) {
  const member = begin(new LoopSet(options));
  for (let index = 0; index < LOOPS; index++)
    member.loop.add(new PeriodicLoop(work, `tenant${index}`, RARELY, { cluster }));
  return member;
}

/** How many times loops ask the server about their records during `ms`. */
async function countReads(relay, ms) {
  let reads = 0;
  relay.intercept = (text) => void (reads += new Set(text.match(/\{tenant\d+\}/g)).size);
  await delay(ms);
  return reads;
}

test('idle loops make a few requests between them, and an outage is a few events and a problem of each', async (start) => {
  const server = await start();
  const relay = await startRelay(server.path);
  const cluster = server.cluster({ ...server.address(relay), lockDuration: '30s', stalledInterval: '1s' });
  const { loop, outcomes, errors } = tenants(cluster, () => {});
  await until(async () => outcomes.length === LOOPS && (await server.isFree(`tenant${LOOPS - 1}`)));
  await until(async () => (await countReads(relay, 2000)) <= 15, 'quiet');

  relay.isDown = true;
  relay.cut();
  await until(() => checkHealth(loop).problems.length === LOOPS);
  const asked = Promise.all(loop.loops.map((tenant) => tenant.runNow()));
  await delay('1s');
  assert.ok(errors.length >= 1 && errors.length <= 5, `${errors.length} error events`);
  relay.isDown = false;
  await asked;
  assert.deepEqual([outcomes.length, checkHealth(loop).problems], [2 * LOOPS, []]);
});

test('a backlog on a slow link is no outage: long runs keep their locks, and a stop hands all of them on', async (start) => {
  const server = await start();
  const relay = await startRelay(server.path);
  relay.latencyMs = 100;
  let begun = 0;
  const work = async (loop, run) => {
    begun++;
    await run.save('begun');
    await cancelled(loop);
    await run.save('stopped');
  };
  const member = tenants(server.cluster({ ...server.address(relay), lockDuration: '6s' }), work);
  await until(() => begun >= LOOPS, 'all to begin', 60_000);
  await delay('6s');
  await member.loop.stop({ grace: '1m' });
  assert.deepEqual([begun, codes(member), new Set(member.outcomes)], [LOOPS, [], new Set(['done'])]);
  for (let index = 0; index < LOOPS; index += 10) assert.ok(await server.isFree(`tenant${index}`));
});

test("waiting for another process's runs takes few requests, and its death is still found in time", async (start) => {
  const server = await start();
  const [near, far] = [await startRelay(server.path), await startRelay(server.path)];
  const timing = { lockDuration: 8000, stalledInterval: 2000 };
  let begun = 0;
  const runner = tenants(
    server.cluster({ ...server.address(far), ...timing }),
    (_, run) => (begun++, cancelled(run)),
  );
  await until(() => begun === LOOPS);
  const heir = tenants(server.cluster({ ...server.address(near), ...timing }), () => {});
  // Each loop by itself would ask twice a second.
  await delay('3s');
  await until(async () => (await countReads(near, 4000)) <= LOOPS * 1.5, 'the waits to grow');

  far.isDown = true;
  far.cut();
  const diedAt = performance.now();
  await until(() => heir.outcomes.length > 0);
  const tookMs = performance.now() - diedAt;
  assert.ok(tookMs <= timing.lockDuration + 2 * timing.stalledInterval, `It took ${tookMs} ms`);
  await until(() => heir.outcomes.length === LOOPS);
  assert.deepEqual([heir.errors, new Set(runner.outcomes)], [[], new Set(['cancelled'])]);
  assert.ok(runner.errors.length <= 10, `${runner.errors.length} error events`);
});

test('all of them are suspended, unsuspended and forgotten with one call each', async (start) => {
  const server = await start();
  const make = (cluster) =>
    new LoopGroup(
      Array.from(
        { length: LOOPS },
        (_, index) => new PeriodicLoop(() => {}, `t${index}`, RARELY, { cluster }),
      ),
    );
  await suspend(make(server.cluster()));
  const { loop, outcomes, errors } = begin(make(server.cluster({ lockDuration: '30s' })));
  await until(() => loop.loops.every(({ state }) => state === 'held'));
  assert.deepEqual(outcomes, []);
  await unsuspend(loop);
  assert.ok(loop.loops.every(({ state }) => state !== 'held'));
  await Promise.all(loop.loops.map((tenant) => tenant.runNow()));
  await loop.stop();
  await forget(loop);
  assert.deepEqual([outcomes.length, errors, await server.contents()], [LOOPS, [], []]);
});

test.run();
