import { CronLoop, PeriodicLoop } from 'loopwire';
import { virtualClock } from '../../loops/support.js';
import { assert, rejection, suite } from '../../support/harness.js';
import { controller, fails, output, serve } from './support.js';

const test = suite('loopwire reschedule');

async function setUp() {
  const clock = virtualClock('2030-01-01T00:00:00Z');
  const backup = new CronLoop(() => {}, 'backup', '0 3 * * *', { clock, zone: 'Asia/Tokyo' });
  const poll = new PeriodicLoop(() => {}, 'poll', '1h', { clock });
  return { clock, backup, poll, ...(await serve([backup, poll])) };
}

test('it changes an expression or an interval, and prints the next run', async () => {
  const { clock, backup, poll, address } = await setUp();
  assert.deepEqual(
    await Promise.all([
      output(['reschedule', address, 'backup', '0 0 9 ? * 6L', '--dialect', 'quartz', '--zone', 'UTC']),
      output(['reschedule', address, 'poll', '1m 30s']),
    ]),
    [
      'app/backup: paused, next run at 2030-01-25T09:00:00.000Z\n',
      'app/poll: paused, next run at 2030-01-01T00:01:30.000Z\n',
    ],
  );
  await clock.advance('3m');
  assert.equal(poll.status().runs, 3);

  backup.hold();
  const { loop } = await (await controller(address))('reschedule', 'backup', '0 0 9 ? * 2');
  assert.deepEqual([loop.state, backup.schedule.zone, backup.schedule.dialect], ['held', 'UTC', 'quartz']);
});

test('a schedule that does not fit the loop is wrong usage, and changes nothing', async () => {
  const { backup, poll, address } = await setUp();
  const nextRuns = () => [backup, poll].map((loop) => +loop.status().nextRun);
  const before = nextRuns();
  await Promise.all([
    fails(['reschedule', address, 'backup', '0 25 * * *'], 2, /hour.*25/),
    fails(['reschedule', address, 'poll', '30'], 2, /needs a unit, as in 30s/),
    fails(['reschedule', address, 'backup', '0', '3', 'LICENSE'], 2, /Put the expression in quotes/),
    fails(['reschedule', address, 'app', '5m'], 1, /only cron and periodic loops can/),
  ]);
  const ask = await controller(address);
  for (const [pattern, ...args] of [
    [/is a periodic loop, so it takes a span/, 'poll', '* * * * *'],
    [/needs a unit/, 'poll', ''],
    [/no zone or dialect/, 'poll', '5m', { zone: 'UTC' }],
    [/no slot after/, 'backup', '0 0 3 * * * 2029'],
    [/Mars/, 'backup', '@daily', { zone: 'Mars' }],
  ]) {
    const { message, code } = await rejection(ask('reschedule', ...args));
    assert.match(message, pattern);
    assert.match(code, /^ERR_INVALID_(CRON|ARGUMENT)$/);
  }
  assert.deepEqual(nextRuns(), before);
});

test.run();
