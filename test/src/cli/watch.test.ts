import { execFile, execFileSync } from 'node:child_process';
import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify, stripVTControlCharacters } from 'node:util';
import { CronLoop, PeriodicLoop } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, root, suite, tempDir, until } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { hourly, launch, metered, onTerminal, serve, socket } from './support.js';

const test = suite('loopwire watch');
const ticker = () => new PeriodicLoop(() => {}, 'tick', 20);
const lastFrame = ({ stdout }) =>
  stripVTControlCharacters(stdout.split('\x1b[H').at(-1)).trimEnd().split('\n');

test('piped, it prints one event a line until the server stops', async () => {
  const clock = new VirtualClock(new Date('2030-01-01T00:00:00Z'));
  const job = new CronLoop(() => assert.fail('two\nlines\x1b'), 'job\x07', '* * * * *', { clock });
  const { app, address } = await serve([ticker(), job], { restart: { backoff: '1h', maxBackoff: '1h' } });
  app.events$.subscribe(() => {});
  const [text, json] = [launch(['watch', address]), launch(['watch', address, '--json'], onTerminal())];
  await Promise.all([text.printed(/app\/tick run \d+ done after [\d.]+m?s\n/), json.printed(/run-end/)]);
  job.hold();
  await clock.advance('90s');
  void job.resume();
  await clock.advance('30s');
  await app.stop();
  assert.deepEqual([await text.ended, await json.ended], [0, 0]);
  assert.equal(text.stderr, 'loopwire: The control server has stopped.\n');
  for (const line of [
    '2030-01-01T00:00:00.000Z app/job\\u0007 held',
    '2030-01-01T00:01:00.000Z app/job\\u0007 missed 2030-01-01T00:01:00.000Z (held)',
    '2030-01-01T00:02:00.000Z app/job\\u0007 run 1 started',
    '2030-01-01T00:02:00.000Z app/job\\u0007 run 1 failed after 0ms: AssertionError: two lines\\u001b',
  ])
    assert.ok(text.stdout.split('\n').includes(line), `${line} is not in\n${text.stdout}`);
  assert.match(text.stdout, /job\\u0007 restart 1 in /);
  const events = json.stdout
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line));
  assert.equal(events.find((event) => event.state === 'failed').path, 'app/job\x07');
});

test('it exits quietly when its pipe closes, and with 1 when the process dies', async () => {
  const { address } = await serve([ticker()]);
  const app = runNode([fixture(import.meta.url, 'app'), socket()]);
  const [doomed] = await app.printed(/unix:.*(?=\n)/);
  const [piped, orphan] = [launch(['watch', address]), launch(['watch', doomed], onTerminal())];
  await Promise.all([piped.printed(/tick/), orphan.printed(/job/)]);
  piped.child.stdout.destroy();
  app.child.kill('SIGKILL');
  assert.deepEqual([await piped.ended, piped.stderr, await orphan.ended], [0, '', 1]);
  assert.match(orphan.stderr, /^loopwire: The connection was lost.*\n$/);
  assert.ok(orphan.stdout.endsWith('\x1b[?25h\x1b[?1049l'));
});

test('when nobody reads its output, it drops events and says how many', async () => {
  const name = 'n'.repeat(5000);
  const busy = new PeriodicLoop(() => {}, name, 1);
  const { app, address } = await serve([busy]);
  const relay = await metered(address);
  const run = launch(['watch', relay.address]);
  await run.printed(/started/);
  run.child.stdout.pause();
  // Runs are no measure of what the command was sent, since a slow server drops events itself.
  const goal = relay.bytes + 5e6;
  await until(() => relay.bytes > goal);
  await app.stop();
  await until(() => run.stderr !== '');
  run.child.stdout.resume();
  assert.equal(await run.ended, 0);
  assert.match(run.stdout.slice(-6000), /nnn dropped \d{3,} events/);
  assert.ok(run.stdout.length < 4e6, `${run.stdout.length} characters were kept`);
});

test('on a terminal it draws a table that fits, follows a resize, and restores the screen', async () => {
  const flaky = new PeriodicLoop((_, run) => assert.ok(run.count % 2, 'x'.repeat(200)), 'flaky', 20, {
    onError() {},
  });
  const { address } = await serve([
    flaky,
    hourly('a name that is far too long for its column '.repeat(2)),
    hourly('last'),
  ]);
  const run = launch(['watch', address], onTerminal({ NO_COLOR: '1' }));
  await run.printed(/flaky .*[▁-▇]x[▁-▇]x/);
  assert.ok(run.stdout.startsWith('\x1b[?1049h'));
  assert.match(lastFrame(run)[1], /^NAME +STATE +RUNS +FAILS +LAST .*NEXT +RECENT$/);
  assert.equal(Math.max(...lastFrame(run).map((line) => line.length)), 80);
  assert.match(lastFrame(run).join('\n'), /├ a name that is far.*… {2}paused/);

  run.child.kill('SIGUSR2');
  await run.printed(/3 more lines/);
  assert.deepEqual([lastFrame(run).length, Math.max(...lastFrame(run).map((line) => line.length))], [6, 40]);

  run.child.kill('SIGTSTP');
  await until(() => execFileSync('ps', ['-o', 'stat=', '-p', `${run.child.pid}`]).includes('T'));
  run.child.kill('SIGCONT');
  await until(
    () => run.stdout.includes('\x1b[?1049l\x1b[?1049h'),
    'leaving and entering with no frame between',
  );

  run.child.kill('SIGINT');
  assert.deepEqual([await run.ended, run.stderr], [0, '']);
  assert.ok(run.stdout.endsWith('\x1b[?7h\x1b[?25h\x1b[?1049l'));
  assert.ok(!run.stdout.includes('\x1b[0m'));
});

test("the demo's --watch prints a command that works", async () => {
  const folder = tempDir();
  writeFileSync(join(folder, 'file'), 'text');
  const env = { ...process.env, TMPDIR: tempDir() };
  const demo = runNode([join(root, 'dist/demos/hash/main.js'), folder, '--watch'], { env });
  const [, command, path] = await demo.printed(/ {2}file\n[^]* {2}(node .* watch unix:(.*))\n/);
  const { stdout } = await promisify(execFile)('sh', ['-c', `${command} | head -n 1`], { cwd: root });
  assert.match(stdout, /Z hash\/(scanner|progress) run \d+ /);
  demo.signalGroup('SIGINT');
  assert.deepEqual([await demo.ended, demo.stderr, existsSync(path)], [0, '', false]);
});

test.run();
