import {
  checkHealth,
  CronLoop,
  forget,
  PeriodicLoop,
  SingletonLoop,
  step,
  suspend,
  unsuspend,
} from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, rejection, until } from '../../support/harness.js';
import { begin, cancelled, clusterSuite, codes, counter, RARELY, together } from './setup.js';

const test = clusterSuite('steps, suspensions and forget in a cluster');
const NOON = Date.UTC(2030, 0, 1, 12);
/** With this an idle process reads nothing, so it learns only what its slots and steps bring. */
const UNWATCHED = { lockDuration: '1h', stalledInterval: '1h' };

/** Loops of one name that run each minute, each with a connection of its own. `ran` lists their slots. */
function world(server, name) {
  const clock = new VirtualClock(new Date(NOON + 30_000));
  const ran = [];
  const make = (work: (run) => unknown = () => {}, timing = {}) => {
    const callback = (_, run) => (ran.push(run.scheduledAt.minute), work(run));
    const cluster = server.cluster({ ...UNWATCHED, ...timing });
    return new CronLoop(callback, name, '* * * * *', { cluster, clock, zone: 'UTC', missed: 'all' });
  };
  const reached = (minute) =>
    until(
      async () =>
        Number(await server.field(name, 'last')) >= NOON + minute * 60_000 &&
        !(await server.field(name, 'unfinished')) &&
        (await server.isFree(name)),
      `minute ${minute} of ${name}`,
    );
  return { clock, ran, make, reached };
}

async function holdsThree(server) {
  const { clock, ran, make, reached } = world(server, 'three');
  const members = [1, 2, 3].map(() => begin(make()));
  await reached(0);
  // This one never runs, as in a script that an operator starts.
  const outsider = make();
  await suspend(outsider, { reason: 'wrong invoices' });
  await clock.advance('1m');
  await until(() => members.every(({ loop }) => loop.state === 'held'));
  for (const { loop } of members) {
    await loop.resume();
    assert.deepEqual([loop.state, loop.status().suspension.reason], ['held', 'wrong invoices']);
    assert.deepEqual(checkHealth(loop).problems, []);
  }
  await members[0].loop.runNow();
  await clock.advance('2m');
  await unsuspend(outsider);
  await clock.advance('1m');
  await reached(4);
  await until(() => members.every(({ loop }) => loop.state !== 'held'));
  assert.deepEqual([ran, members.flatMap(codes)], [[1, 4], []]);
  assert.deepEqual(
    members.flatMap(({ missed }) => missed.map(([slot, reason]) => [(slot - NOON) / 60_000, reason])),
    [1, 2, 3].map((minute) => [minute, 'held']),
  );
}

async function endsWhileAllAreDown(server) {
  const { clock, ran, make, reached } = world(server, 'down');
  const { loop } = begin(make());
  await reached(0);
  await suspend(loop, { until: new Date(NOON + 150_000) });
  assert.equal(loop.state, 'held');
  await loop.stop();
  await clock.advance('4m');
  await unsuspend(loop);
  loop.start();
  await reached(4);
  assert.deepEqual(ran, [3, 4]);

  await suspend(loop, { until: new Date(NOON + 330_000) });
  await clock.advance('2m');
  await reached(6);
  assert.deepEqual(ran, [3, 4, 6]);
}

async function betweenSteps(server) {
  const { clock, ran, make, reached } = world(server, 'steps');
  const done = [];
  const work = async (run) => {
    const results = [];
    for (const name of ['a', 'b', 'c'])
      results.push(
        await step(run, name, async () => {
          if (done.push(name) === 2) await suspend(make());
          return `${name}\0'"`;
        }),
      );
    await run.save(results);
  };
  const first = begin(make(work));
  await reached(0);
  await clock.advance('1m');
  await until(() => first.outcomes.length === 1);
  assert.deepEqual([done, first.outcomes, first.loop.state], [['a', 'b'], ['cancelled'], 'held']);
  await first.loop.stop();

  const second = begin(make(work, { stalledInterval: 100 }));
  await until(() => second.loop.state === 'held');
  await unsuspend(first.loop);
  await reached(1);
  assert.deepEqual(
    [ran, done],
    [
      [1, 1],
      ['a', 'b', 'c'],
    ],
  );
  assert.deepEqual(JSON.parse(await server.field('steps', 'checkpoint')), ['a\0\'"', 'b\0\'"', 'c\0\'"']);
}

async function singleton(server) {
  const inners = [1, 2].map(() => new PeriodicLoop(() => {}, 'poll', RARELY));
  const members = inners.map((inner) =>
    begin(new SingletonLoop(inner, 'bot', { cluster: server.cluster() })),
  );
  await until(() => members.some(({ loop }) => loop.isLeader));
  const leader = members.findIndex(({ loop }) => loop.isLeader);
  const standby = members[1 - leader].loop;
  await suspend(standby, { reason: 'spam' });
  await until(() => inners[leader].state === 'held');
  await members[leader].loop.resume();
  assert.deepEqual([members[leader].loop.state, inners[leader].state], ['held', 'held']);
  await members[leader].loop.stop();
  await standby.stop();
  standby.start();
  await until(() => standby.state === 'held');
  assert.deepEqual([standby.status().suspension.reason, inners[1 - leader].state], ['spam', 'idle']);
  await unsuspend(members[leader].loop);
  await until(() => standby.isLeader && inners[1 - leader].status().runs === 1);
}

async function damagedSuspension(server) {
  await server.setStep('damaged', 'suspension', '{"since":"now"}');
  const member = counter(server.cluster(), 'damaged');
  await until(() => member.errors.length > 0);
  assert.deepEqual([codes(member), member.runs], [['ERR_CLUSTER_RECORD_DAMAGED'], []]);
  await unsuspend(member.loop);
  await member.more();
}

test('a suspension holds every process from its next slot or step on, and its end reaches them', async (start) => {
  const server = await start();
  const scenarios = [holdsThree, endsWhileAllAreDown, betweenSteps, singleton, damagedSuspension];
  await together(...scenarios.map((scenario) => () => scenario(server)));
  assert.deepEqual(
    (await server.contents()).filter((name) => name.startsWith('step.')),
    [],
  );
});

test('a cursor moves on with its slot, a damaged step stops the loop, and forget leaves nothing', async (start) => {
  const server = await start();
  const { clock, make, reached } = world(server, 'tenant');
  const seen = [];
  const work = async (run) => {
    await step(run, 'first', () => void seen.push(run.checkpoint));
    await run.save('of the old tenant');
    await step(run, 'pages', async ({ cursor = 0, save }) => {
      await save(cursor + 1);
      seen.push(cursor);
      await cancelled(run);
      run.cancellation.throwIfRequested();
    });
  };
  const stop = (loop) => Promise.all([loop.stop({ grace: 0 }), clock.advance(1)]);
  const first = begin(make(work));
  await reached(0);
  // A released process finishes a slot, and leaves its steps.
  await server.setStep('tenant', `step.${NOON}.0`, '{"name":"first"}');
  await clock.advance('1m');
  await until(() => seen.length === 2);
  const locked = await rejection(forget(make()));
  assert.deepEqual([locked.code, await server.isLocked('tenant')], ['ERR_STORE_LOCKED', true]);
  await stop(first.loop);

  const field = `step.${NOON + 60_000}.0`;
  await server.setStep('tenant', field, '7');
  const second = begin(make(work));
  await until(() => second.errors.length > 0);
  assert.match(second.errors[0].message, /field step\..* damaged/);
  await server.setStep('tenant', field, '{"name":"first"}');
  await until(() => seen.length === 3);
  await stop(second.loop);
  assert.deepEqual(seen, [undefined, 0, 1]);
  assert.ok(!(await server.contents()).includes(`step.${NOON}.0`));

  await suspend(second.loop);
  await forget(second.loop);
  await forget(second.loop);
  await unsuspend(second.loop);
  assert.deepEqual(await server.contents(), []);
  const third = begin(make(work));
  await reached(1);
  await clock.advance('1m');
  await until(() => seen.length === 5);
  assert.deepEqual(seen.slice(3), [undefined, 0]);
  await stop(third.loop);
});

test('with the server down, suspend and forget reject and say why', async (start) => {
  const server = await start();
  const loop = world(server, 'job').make();
  await server.stop();
  for (const change of [suspend, unsuspend, forget]) {
    const { code, message } = await rejection(change(loop));
    assert.deepEqual(
      [code, message.includes(`"job" cannot use ${server.product}`)],
      ['ERR_CLUSTER_UNAVAILABLE', true],
    );
  }
});

test.run();
