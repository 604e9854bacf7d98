import { inspect } from 'node:util';
import { delay, PeriodicLoop } from 'loopwire';
import { assert, until } from '../../support/harness.js';
import { assertDistinct, begin, cancelled, redisSuite, startRedis, together } from './setup.js';

const test = redisSuite('a cluster whose Redis fails');
const RARELY = '365 days';
const codes = ({ errors }) => [...new Set(errors.map((error) => error.code))];

/** A loop that counts its runs in its checkpoint. */
function counter(cluster) {
  const runs = [];
  const callback = async (_, run) => {
    await run.save((run.checkpoint ?? 0) + 1);
    runs.push({ slot: run.scheduledAt.toMillis(), count: run.checkpoint });
  };
  const member = begin(new PeriodicLoop(callback, 'count', 100, { cluster }));
  const more = (target = runs.length + 3) => until(() => runs.length >= target, 'more runs');
  return { ...member, runs, more };
}

test('the schedule goes on after Redis restarts with its data and without, with a few error events', async () => {
  const redis = await startRedis();
  const { runs, errors, more, loop } = counter(redis.cluster());
  for (const isEmpty of [false, true]) {
    await more();
    await redis.stop();
    await delay('1200ms');
    const reported = errors.splice(0);
    assert.ok(reported.length >= 1 && reported.length <= 5, `${reported.length} error events`);
    assert.ok(reported.some(({ code }) => code === 'ERR_CLUSTER_UNAVAILABLE'));
    const earlier = runs.length;
    await redis.start({ isEmpty });
    await more();
    assert.equal(runs[earlier].count > runs[earlier - 1].count, !isEmpty);
  }
  assert.ok(codes({ errors }).includes('ERR_CLUSTER_RECORD_LOST'));
  assertDistinct(runs.map(({ slot }) => slot));
  assert.equal(loop.status().failures, 0);
});

test('a lost lock cancels the run and its retries, and the slot runs again; one that ended does not', async () => {
  const cut = async (options, firstRun) => {
    const redis = await startRedis();
    const slots = [];
    const callback = (_, run) => (slots.push(run.scheduledAt.toMillis()) === 1 ? firstRun(run) : undefined);
    const member = begin(new PeriodicLoop(callback, 'job', 100, { cluster: redis.cluster(), ...options }));
    await until(() => slots.length === 1);
    await redis.stop();
    await until(() => member.outcomes.length === 1);
    await redis.start();
    await until(() => slots.length >= 3);
    assert.deepEqual([member.outcomes[0], slots[1]], ['cancelled', slots[0]]);
    assert.ok(codes(member).includes('ERR_CLUSTER_LOCK_LOST'));
  };
  await together(
    () => cut({}, cancelled),
    () => cut({ retry: { attempts: 2, backoff: '1h' } }, () => Promise.reject(new Error('once'))),
    async () => {
      const redis = await startRedis();
      const slots = [];
      const work = (_, run) => (slots.push(run.scheduledAt.toMillis()) === 1 ? redis.stop() : undefined);
      const first = begin(new PeriodicLoop(work, 'job', 100, { cluster: redis.cluster() }));
      await until(() => first.outcomes.length === 1);
      first.loop.hold();
      await redis.start();
      await until(async () => (await redis.call('HGET', 'loopwire:{job}:record', 'unfinished')) === '');
      begin(new PeriodicLoop(work, 'job', 100, { cluster: redis.cluster() }));
      await until(() => slots.length >= 3);
      assert.deepEqual(first.outcomes, ['done']);
      assertDistinct(slots);
    },
    async () => {
      const redis = await startRedis();
      const work = (_, run) => run.count === 1 && redis.call('FLUSHALL').then(() => cancelled(run));
      const member = begin(new PeriodicLoop(work, 'job', 100, { cluster: redis.cluster() }));
      await until(() => member.outcomes.length >= 2);
      assert.deepEqual(member.outcomes.slice(0, 2), ['cancelled', 'done']);
      assert.deepEqual(codes(member), ['ERR_CLUSTER_LOCK_LOST', 'ERR_CLUSTER_RECORD_LOST']);
    },
  );
});

test('a runner whose job has gone to another cannot change the record', async () => {
  const redis = await startRedis();
  const work = async (_, run) => {
    await run.save('early');
    await redis.call('SET', 'loopwire:{job}:turn:lock', 'another');
    await run.save('late');
  };
  const member = begin(
    new PeriodicLoop(work, 'job', RARELY, { cluster: redis.cluster({ lockDuration: '1h' }) }),
  );
  await until(() => member.outcomes.length === 1);
  assert.deepEqual([member.outcomes, codes(member)], [['cancelled'], ['ERR_CLUSTER_LOCK_LOST']]);
  assert.equal(await redis.call('HGET', 'loopwire:{job}:record', 'checkpoint'), '"early"');
});

test('stop() keeps its deadline with Redis down or frozen, at rest and in mid-run', async () => {
  const scenarios = [(redis) => redis.stop(), (redis) => redis.signal('SIGSTOP')].map((fail) => async () => {
    const redis = await startRedis();
    const cluster = redis.cluster({ lockDuration: '1h' });
    let goOn;
    let begun = 0;
    const failed = new Promise((resolve) => (goOn = resolve));
    const busy = [() => {}, (run) => run.save(1), cancelled].map((then, index) =>
      begin(
        new PeriodicLoop((_, run) => (begun++, failed.then(() => then(run))), `busy ${index}`, RARELY, {
          cluster,
        }),
      ),
    );
    const idle = begin(new PeriodicLoop(() => {}, 'idle', RARELY, { cluster }));
    await until(() => begun === 3 && idle.outcomes.length === 1);
    await fail(redis);
    const late = begin(new PeriodicLoop(() => {}, 'late', RARELY, { cluster }));
    const asked = idle.loop.runNow();
    goOn();
    // Each rejects if it misses its deadline.
    await Promise.all([asked, ...[...busy, idle, late].map(({ loop }) => loop.stop({ grace: 200 }))]);
    assert.deepEqual(
      busy.map(({ outcomes }) => outcomes[0]),
      ['done', 'cancelled', 'cancelled'],
    );
    for (const { errors } of busy) assert.match(errors.at(-1).message, /left its cluster without an answer/);
  });
  await together(...scenarios);
});

test('a loop waits for a Redis that is not there yet, also if its connection gives up', async () => {
  const redis = await startRedis();
  await redis.stop();
  const members = [{}, { retryStrategy: () => null }].map((extra, index) =>
    counter(redis.cluster({ connection: { path: redis.path, ...extra }, prefix: `p${index}` })),
  );
  for (let round = 0; round < 2; round++) {
    await until(() => members.every(({ errors }) => errors.length > 0));
    await redis.start();
    await Promise.all(members.map(({ more }) => more()));
    for (const { errors } of members) errors.length = 0;
    await redis.stop();
  }
});

test('a wrong password, a full Redis and a damaged record are each reported once, by their cause', async () => {
  await together(
    async () => {
      const redis = await startRedis('--requirepass', 'right');
      const { errors } = counter(redis.cluster({ connection: { path: redis.path, password: 'hunter2' } }));
      await until(() => errors.length > 0);
      await delay('1200ms');
      assert.match(errors[0].message, /WRONGPASS/);
      assert.ok(errors.length <= 3 && !inspect(errors, { depth: 9 }).includes('hunter2'));
    },
    ...[
      [['CONFIG', 'SET', 'maxmemory', '1'], ['CONFIG', 'SET', 'maxmemory', '0'], /OOM/],
      [
        ['HSET', 'loopwire:{count}:record', 'last', 'noon'],
        ['DEL', 'loopwire:{count}:record'],
        /last .* damaged/,
      ],
    ].map(([harm, repair, cause]) => async () => {
      const redis = await startRedis();
      await redis.call(...harm);
      const { errors, runs, more } = counter(redis.cluster());
      await until(() => errors.length > 0);
      await delay('1200ms');
      assert.match(errors[0].message, cause);
      assert.deepEqual([errors.length <= 3, runs], [true, []]);
      await redis.call(...repair);
      await more();
    }),
  );
});

test.run();
