import { CronLoop, delay, fileStore, LoopGroup, OneTimeLoop, PeriodicLoop, step } from 'loopwire';
import { virtualClock } from '../../loops/support.js';
import { assert, suite, tempDir, until } from '../../support/harness.js';
import { fails, hourly, loopwire, output, serve } from './support.js';

const test = suite('loopwire suspend, and what ls adds to its columns');

test('suspend holds what has a store, ls says since when and why, and resume says what stays', async () => {
  const clock = virtualClock('2030-01-01T00:00:00Z');
  const store = fileStore(tempDir());
  const [backup, report] = ['backup', 'report'].map(
    (name) => new CronLoop(() => {}, name, '0 3 * * *', { clock, zone: 'UTC', store }),
  );
  const { address } = await serve([new LoopGroup([backup, report, hourly('poll')], { name: 'jobs', clock })]);
  await until(() => backup.state === 'paused' && report.state === 'paused');
  assert.equal(
    await output(['suspend', address, 'jobs']),
    'app/jobs: running, suspended app/jobs/backup, app/jobs/report\n',
  );
  assert.equal(
    await output(['suspend', address, 'backup', '--for', '2h', '--reason', 'bad\x1b\nrates']),
    'app/jobs/backup: held, suspended until 2030-01-01T02:00:00.000Z\n',
  );
  await clock.advance('5m');
  const [table, resumed] = await Promise.all([
    output(['ls', address, 'backup']),
    loopwire(['resume', address, 'jobs']),
    fails(['suspend', address, 'poll'], 1, /nothing to suspend.*Use loopwire pause/),
    fails(['suspend', address, 'backup', '--for', '0s'], 2, /--for needs a span above zero/),
  ]);
  assert.match(table, /NEXT +NOTE\nbackup +held .* suspended 5m ago, ends in 1.9h: bad\\u001b rates\n$/);
  assert.deepEqual(resumed, {
    code: 0,
    stdout: 'app/jobs: running\n',
    stderr: 'loopwire: Still suspended: app/jobs/backup, app/jobs/report. Use loopwire unsuspend.\n',
  });
  assert.equal(await output(['unsuspend', address, 'backup']), 'app/jobs/backup: paused\n');
  assert.equal(report.state, 'held');
});

test('ls shows steps and queued loops, and with --long the schedules', async () => {
  const wait = (loop, run) => step(run, 'upload', () => delay('1h', { signal: loop.cancellation }));
  const loops = [
    new PeriodicLoop(wait, 'sync', '90m'),
    new PeriodicLoop(() => {}, 'mail', null),
    new CronLoop(() => {}, 'backup', '0 3 1 1 *', { zone: 'Asia/Tokyo' }),
    new OneTimeLoop(() => {}, 'sale', '2099-01-01T09:00Z'),
  ];
  const { address } = await serve([new LoopGroup(loops, { name: 'jobs', runsAtOnce: 1 })]);
  const [table, json] = await Promise.all([
    output(['ls', address, '-l']),
    output(['ls', address, 'jobs', '-l', '--json']),
  ]);
  assert.match(
    table,
    /NEXT +SCHEDULE +NOTE\n[^]*sync +running .* every 1h 30m +in step upload\n.*mail +queued /,
  );
  assert.deepEqual(
    JSON.parse(json).map(({ schedule }) => schedule),
    [undefined, 'every 1h 30m', 'on demand', '0 3 1 1 * (Asia/Tokyo)', 'at 2099-01-01T09:00:00.000Z'],
  );
});

test.run();
