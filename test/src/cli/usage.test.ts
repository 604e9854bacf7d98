import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { assert, root, suite } from '../../support/harness.js';
import { fails, launch, loopwire, MAIN, output, socket } from './support.js';

const test = suite('loopwire next, help and usage');

test('next prints the slots, and marks those that daylight saving moved', async () => {
  const args = ['next', '30 2 * * *', '--zone', 'Europe/Berlin', '--after', '2030-03-30 2:30'];
  const [text, json] = await Promise.all([output([...args, '--count', '2']), output([...args, '--json'])]);
  assert.equal(
    text,
    'Sun 2030-03-31 03:00:00 +02:00 Europe/Berlin  moved by daylight saving\n' +
      'Mon 2030-04-01 02:30:00 +02:00 Europe/Berlin\n',
  );
  assert.equal(JSON.parse(json).length, 5);
  assert.deepEqual(JSON.parse(json)[0], {
    time: '2030-03-31T03:00:00+02:00',
    zone: 'Europe/Berlin',
    shifted: true,
  });
});

test("--after is in the schedule's zone unless it has an offset, and the first of a repeated time", async () => {
  const first = async (after) =>
    JSON.parse(await output(['next', 'CRON_TZ=Europe/Berlin * * * * *', '--json', '--after', after]))[0].time;
  assert.deepEqual(
    await Promise.all(['2030-10-27', '2030-10-27T02:30', 'Sun 2030-10-27 02:30:00 +01:00'].map(first)),
    ['2030-10-27T00:01:00+02:00', '2030-10-27T02:31:00+02:00', '2030-10-27T02:31:00+01:00'],
  );
});

test('next starts from now, and is quiet when its pipe closes', async () => {
  const began = Date.now();
  const run = launch(['next', '@hourly', '-n', '5000']);
  const [, time] = await run.printed(/^\w+ (\S+ \S+) \+00:00 UTC\n/);
  run.child.stdout.destroy();
  assert.ok(Date.parse(`${time}Z`) > began && Date.parse(`${time}Z`) <= Date.now() + 3_600_000, time);
  assert.deepEqual([await run.ended, run.stderr], [0, '']);
});

test('wrong usage is one line and the exit code 2', async () => {
  await Promise.all([
    fails(['next', '0', '9', 'LICENSE', 'docs', 'src'], 2, /Put the expression in quotes/),
    fails(['next', '0 25 * * *'], 2, /hour.*25/),
    fails(['next', '@daily', '--after', '01/02/2030'], 2, /--after takes a time such as/),
    fails(['next', '@daily', '--count', '-1'], 2, /--count takes a whole number.*"-1"/),
    fails(['next', '@daily', '--zone'], 2, /--zone/),
    fails(['constructor'], 2, /no command "constructor". Use one of: ls, watch/),
    fails(['ls', '--jsno'], 2, /no option "--jsno"/),
    fails(['ls', socket(), '--wait'], 2, /ls has no option --wait/),
    fails(['pause', socket()], 2, /NAME is missing. Usage: loopwire pause ADDRESS NAME/),
    fails(['signal', socket(), 'job', '{"a":', '1}'], 2, /"1}" is one argument too many/),
    fails(['ls', socket(), '--timeout', '5'], 2, /--timeout needs a unit, as in 5s or 5ms/),
  ]);
});

test('help fits 80 columns and has examples, and the package names the command', async () => {
  const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const [help, callHelp, bare, version] = await Promise.all([
    output(['--help']),
    output(['call', '-h']),
    loopwire([]),
    output(['--version']),
  ]);
  for (const text of [help, callHelp])
    assert.match(text, /^Usage: (.{0,80}\n)+Examples:\n( {2}loopwire .{0,69}\n)+$/);
  assert.match(callHelp, /--exec COMMAND/);
  assert.deepEqual(bare, { code: 2, stdout: '', stderr: help });
  assert.deepEqual([version, join(root, manifest.bin.loopwire)], [`${manifest.version}\n`, MAIN]);
  assert.ok(readFileSync(MAIN, 'utf8').startsWith('#!/usr/bin/env node\n'));
});

test.run();
