import { checkHealth, delay, PeriodicLoop } from 'loopwire';
import { assert, until } from '../../support/harness.js';
import { startRelay } from './servers/common.js';
import { assertDistinct, begin, cancelled, clusterSuite, codes, counter, RARELY, together } from './setup.js';

const test = clusterSuite('a cluster whose server fails');

test('the schedule goes on after the server restarts with its data and without, with a few error events', async (start) => {
  const server = await start();
  const { runs, errors, more, loop } = counter(server.cluster());
  for (const isEmpty of [false, true]) {
    await more();
    await server.stop();
    await delay('1200ms');
    const reported = errors.splice(0);
    assert.ok(reported.length >= 1 && reported.length <= 5, `${reported.length} error events`);
    assert.ok(reported.some(({ code }) => code === 'ERR_CLUSTER_UNAVAILABLE'));
    const earlier = runs.length;
    await server.start({ isEmpty });
    await more();
    assert.equal(runs[earlier].count > runs[earlier - 1].count, !isEmpty);
  }
  assert.ok(codes({ errors }).includes('ERR_CLUSTER_RECORD_LOST'));
  assertDistinct(runs.map(({ slot }) => slot));
  assert.equal(loop.status().failures, 0);
});

test('a lost lock cancels the run and its retries, and the slot runs again; one that ended does not', async (start) => {
  const cut = async (options, firstRun) => {
    const server = await start();
    const slots = [];
    const callback = (_, run) => (slots.push(run.scheduledAt.toMillis()) === 1 ? firstRun(run) : undefined);
    const member = begin(new PeriodicLoop(callback, 'job', 100, { cluster: server.cluster(), ...options }));
    await until(() => slots.length === 1);
    await server.stop();
    await until(() => member.outcomes.length === 1);
    await server.start();
    await until(() => slots.length >= 3);
    assert.deepEqual([member.outcomes[0], slots[1]], ['cancelled', slots[0]]);
    assert.ok(codes(member).includes('ERR_CLUSTER_LOCK_LOST'));
  };
  await together(
    () => cut({}, cancelled),
    () => cut({ retry: { attempts: 2, backoff: '1h' } }, () => Promise.reject(new Error('once'))),
    async () => {
      const server = await start();
      const slots = [];
      const work = (_, run) => (slots.push(run.scheduledAt.toMillis()) === 1 ? server.stop() : undefined);
      const first = begin(new PeriodicLoop(work, 'job', 100, { cluster: server.cluster() }));
      await until(() => first.outcomes.length === 1);
      first.loop.hold();
      await server.start();
      await until(async () => (await server.field('job', 'unfinished')) === '');
      begin(new PeriodicLoop(work, 'job', 100, { cluster: server.cluster() }));
      await until(() => slots.length >= 3);
      assert.deepEqual(first.outcomes, ['done']);
      assertDistinct(slots);
    },
    async () => {
      const server = await start();
      const work = (_, run) => run.count === 1 && server.erase().then(() => cancelled(run));
      const member = begin(new PeriodicLoop(work, 'job', 100, { cluster: server.cluster() }));
      await until(() => member.outcomes.length >= 2);
      assert.deepEqual(member.outcomes.slice(0, 2), ['cancelled', 'done']);
      assert.deepEqual(codes(member), ['ERR_CLUSTER_LOCK_LOST', 'ERR_CLUSTER_RECORD_LOST']);
    },
  );
});

test('a runner whose job has gone to another cannot change the record', async (start) => {
  const server = await start();
  const work = async (_, run) => {
    await run.save('early');
    await server.stealLock('job');
    await run.save('late');
  };
  const member = begin(
    new PeriodicLoop(work, 'job', RARELY, { cluster: server.cluster({ lockDuration: '1h' }) }),
  );
  await until(() => member.outcomes.length === 1);
  assert.deepEqual([member.outcomes, codes(member)], [['cancelled'], ['ERR_CLUSTER_LOCK_LOST']]);
  assert.equal(await server.field('job', 'checkpoint'), '"early"');
});

test('stop() keeps its deadline with the server down or frozen, at rest and in mid-run', async (start) => {
  const scenarios = [(server) => server.stop(), (server) => server.freeze()].map((fail) => async () => {
    const server = await start();
    const cluster = server.cluster({ lockDuration: '1h' });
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
    await fail(server);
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

test('a loop waits for a server that is not there yet, with one error for each outage', async (start) => {
  const server = await start();
  await server.stop();
  const members = [{}, server.shared()].map((extra, index) =>
    counter(server.cluster({ ...extra, prefix: `p${index}`, lockDuration: '1h' })),
  );
  for (let round = 0; round < 2; round++) {
    await until(() => members.every(({ errors }) => errors.length > 0));
    for (const { loop } of members) {
      const { live, ready, problems } = checkHealth(loop);
      assert.deepEqual([live, ready, problems.map(({ kind }) => kind)], [true, true, ['disconnected']]);
    }
    await server.start();
    await Promise.all(members.map(({ more }) => more()));
    for (const { loop } of members) assert.deepEqual(checkHealth(loop).problems, []);
    for (const { errors } of members) assert.deepEqual(errors.splice(0).slice(1), []);
    await server.stop();
  }
});

test('a damaged record is reported once, and nothing runs until it is deleted', async (start) => {
  const server = await start();
  const first = counter(server.cluster());
  await first.more(1);
  await first.loop.stop();
  await server.setField('count', 'last', 'noon');
  const { errors, runs, more } = counter(server.cluster());
  await until(() => errors.length > 0);
  await delay('1200ms');
  assert.match(errors[0].message, /last .*loopwire:\{count\}.* damaged/);
  assert.deepEqual([errors.length, runs], [1, []]);
  await server.deleteRecord('count');
  await more();
});

test('a connection that goes silent is reported and replaced, and no slot repeats or waits for a lock', async (start) => {
  const server = await start();
  const scenarios = ['address', 'shared'].map((form) => async () => {
    const relay = await startRelay(server.path);
    const options = server[form](relay);
    const { errors, runs, more } = counter(server.cluster({ ...options, lockDuration: '9s' }), form);
    await more();
    // A Pool that the program has used has many idle connections, and they all go silent.
    await Promise.all(Array.from({ length: 10 }, () => options.postgres?.query?.('SELECT pg_sleep(0.1)')));
    relay.silence();
    await until(() => errors.length > 0);
    await more();
    assert.match(errors[0].message, /no answer within 3/);
    assert.deepEqual(codes({ errors }), ['ERR_CLUSTER_UNAVAILABLE']);
    assertDistinct(runs.map(({ slot }) => slot));
    relay.cut();
  });
  await together(
    ...scenarios,
    () => claimWithoutAnswer(server),
    () => lateWrite(server),
  );
});

/** The server locks the job for an hour, but the connection breaks before the loop hears of it. */
async function claimWithoutAnswer(server) {
  const relay = await startRelay(server.path);
  const cluster = server.cluster({ ...server.address(relay), lockDuration: '1h' });
  const { loop, outcomes } = begin(new PeriodicLoop(() => {}, 'unheard', RARELY, { cluster }));
  await until(async () => outcomes.length === 1 && (await server.isFree('unheard')));
  // Only a claim has a token, which is a UUID.
  relay.intercept = (text) => void (/[\da-f]{8}-[\da-f]{4}-4/.test(text) && relay.dropAnswers());
  void loop.runNow();
  await until(() => server.isLocked('unheard'));
  relay.intercept = () => false;
  relay.cut();
  await until(() => outcomes.length === 2);
}

/** A write is stuck in the network, is made again on a new connection, and arrives after later ones. */
async function lateWrite(server) {
  const relay = await startRelay(server.path);
  let isFirst = true;
  relay.intercept = (text) => text.includes('early') && isFirst && !(isFirst = false);
  const work = (_, run) => run.save('early').then(() => run.save('late'));
  const cluster = server.cluster({ ...server.address(relay), lockDuration: '9s' });
  const { outcomes } = begin(new PeriodicLoop(work, 'overtaken', RARELY, { cluster }));
  await until(() => outcomes.length === 1);
  assert.equal((await relay.deliverLate()).length, 1);
  const fields = [
    await server.field('overtaken', 'checkpoint'),
    await server.field('overtaken', 'unfinished'),
  ];
  assert.deepEqual([outcomes, fields], [['done'], ['"late"', '']]);
}

test.run();
