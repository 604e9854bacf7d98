import { CronLoop, OneTimeLoop, PeriodicLoop } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, until } from '../../support/harness.js';
import { begin, cancelled, clusterSuite, codes, together } from './setup.js';

const test = clusterSuite('changed, single and abandoned slots in a cluster');
const NOON = Date.UTC(2030, 0, 1, 12);
const minuteOf = (time) => (time - NOON) / 60_000;
const clockAt = (minute) => new VirtualClock(new Date(NOON + minute * 60_000));

/** Waits until a record has reached a minute, with no run under way. */
const reached = (server, name, minute) =>
  until(
    async () => minuteOf(Number(await server.field(name, 'last'))) >= minute && (await server.isFree(name)),
    `minute ${minute} of ${name}`,
  );

async function rescheduled(server, name, make, everyTen) {
  const [clock, ran] = [clockAt(1), []];
  const note = (_, run) => void ran.push(minuteOf(run.scheduledAt));
  const members = [1, 2].map(() => begin(make(note, name, { clock, cluster: server.cluster() })));
  await reached(server, name, 1);
  await clock.advance('34m');
  for (const { loop } of members) loop.reschedule(everyTen);
  await clock.advance('5m');
  await reached(server, name, 40);
  await clock.advance('10m');
  await reached(server, name, 50);
  assert.deepEqual([ran, members.flatMap(codes)], [[40, 50], []]);
}

async function oneTime(server) {
  const [clock, ran] = [clockAt(0), []];
  const add = (minute) => {
    const at = new Date(NOON + minute * 60_000);
    return begin(new OneTimeLoop(() => ran.push(minute), 'launch', at, { clock, cluster: server.cluster() }))
      .loop;
  };
  const loops = [add(5), add(5), add(5)];
  await clock.advance('5m');
  await Promise.all(loops.map((loop) => loop.join()));
  for (const minute of [5, 2, 5]) await add(minute).join();
  assert.deepEqual(ran, [5, 2]);
}

async function lastYear(server) {
  const [clock, ran] = [clockAt(0), []];
  const note = (_, run) => void ran.push(minuteOf(run.scheduledAt));
  const add = () =>
    begin(new CronLoop(note, 'year', 'cron(5 12 1 1 ? 2030)', { clock, cluster: server.cluster() })).loop;
  const loops = [add(), add()];
  await reached(server, 'year', 0);
  await clock.advance('5m');
  await Promise.all(loops.map((loop) => loop.join()));
  await add().join();
  assert.deepEqual(ran, [5]);
}

/** A run that ignores its timeout leaves its lock to lapse, as a process that dies does. */
async function abandoned(server) {
  const [seen, failures] = [[], []];
  for (const ending of ['stuck', 'stop', 'stuck', 'none']) {
    const work = (self, run) => {
      seen.push(run.repeats);
      return ending === 'stop' ? (self.stop({ grace: 0 }), cancelled(run)) : new Promise(() => {});
    };
    const clock = clockAt(1);
    const cluster = server.cluster({ lockDuration: '2s' });
    const { loop } = begin(
      new PeriodicLoop(work, 'heavy', '1h', { clock, cluster, maxRepeats: 1, timeout: '1s' }),
    );
    const count = seen.length;
    const ended = loop.join().catch((error) => failures.push(error.code));
    await until(() => seen.length > count || !loop.isRunning());
    await clock.advance(ending === 'stuck' ? '6s' : 0);
    await ended;
  }
  assert.deepEqual(
    [seen, failures],
    [
      [0, 1, 1],
      ['ERR_TIMEOUT', 'ERR_TIMEOUT', 'ERR_RUN_ABANDONED'],
    ],
  );
  await reached(server, 'heavy', 0);
}

async function inSeconds(server) {
  const [clock, ran] = [clockAt(0.5), []];
  const options = { clock, cluster: server.cluster(), missed: 'all', zone: 'UTC' };
  const add = () =>
    begin(new CronLoop((_, run) => void ran.push(minuteOf(run.scheduledAt)), 'edited', '* * * * *', options));
  const first = add();
  await reached(server, 'edited', 0);
  await first.loop.stop();
  await server.setField('edited', 'last', `${NOON / 1000}`);
  await clock.advance('1m');
  const second = add();
  await until(() => second.errors.length > 0);
  assert.deepEqual([ran, codes(second)], [[], ['ERR_CLUSTER_RECORD_DAMAGED']]);
  await server.setField('edited', 'last', `${NOON}`);
  await reached(server, 'edited', 1);
  assert.deepEqual(ran, [1]);
}

test('a new schedule, a single time, a last year, a slot that crashes and a time in seconds', async (start) => {
  const server = await start();
  const cron = (note, name, options) =>
    new CronLoop(note, name, '0 * * * *', { ...options, missed: 'all', zone: 'UTC' });
  const periodic = (note, name, options) =>
    new PeriodicLoop(note, name, '1h', { ...options, immediate: false });
  await together(
    () => rescheduled(server, 'cron', cron, '*/10 * * * *'),
    () => rescheduled(server, 'periodic', periodic, '10m'),
    ...[oneTime, lastYear, abandoned, inSeconds].map((scenario) => () => scenario(server)),
  );
});

test.run();
