import { assert, suite, tempDir, until } from '../../support/harness.js';
import { fixture, isAlive, runNode } from '../../support/processes.js';
import { loopwire, socket } from '../cli/support.js';

const test = suite('one session of the command, wherever the subtree runs');

const SCRIPT = [
  ['health'],
  ['ls', 'jobs', '--long'],
  ['pause', 'jobs'],
  ['ls', 'jobs'],
  ['run', 'backup', '--wait'],
  ['resume', 'backup'],
  ['resume', 'mail'],
  ['signal', 'mail', '"you"'],
  ['signal', 'db', '1'],
  ['run', 'sync', '--wait'],
  ['run', 'sync', '--wait'],
  ['health'],
  ['reschedule', 'backup', '0 4 1 1 *'],
  ['reschedule', 'sync', '30'],
  ['suspend', 'jobs', '--for', '2d', '--reason', 'an audit'],
  ['suspend', 'mail'],
  ['resume', 'backup'],
  ['ls', 'backup', '--long'],
  ['unsuspend', 'backup'],
  ['stop', 'sync'],
  ['run', 'sync'],
  ['ls', 'jobs', '--json'],
  ['stop', 'jobs'],
  ['ls', 'db'],
  ['health'],
  ['start', 'jobs'],
  ['signal', 'mail', '"all"'],
];

/** Leaves out what may differ: the beginnings of paths, depths, and the times of this very session. */
const comparable = (text) =>
  text
    .replace(/(app\/|nested\.js\/)*(?=jobs)/g, '')
    .replace(/"(depth|duration)":[\d.]+/g, '')
    .replace(/\d{4}-[\d-]+T(?!0[34]:00:00\.000)[\d:.]+Z/g, 'TIME')
    .replace(/in (1h|60m|59m)\b/g, 'in an hour')
    .replace(/(<1s|[\d.]+m?s)\b/g, 'SPAN')
    .replace(/ +/g, ' ');

async function transcriptAt(depth) {
  const address = socket();
  const app = runNode([fixture(import.meta.url, 'nested'), String(depth), address], { cwd: tempDir() });
  await until(async () => (await loopwire(['health', address])).code === 0, 'the start', 60_000);
  const lines = [];
  for (const [command, ...args] of SCRIPT) {
    const { code, stdout, stderr } = await loopwire([command, address, ...args]);
    lines.push(`$ ${command} ${args.join(' ')}\n${stdout}${stderr}exit ${code}`);
  }
  const pids = JSON.parse((await loopwire(['ls', address, '--json'])).stdout).flatMap(({ pid }) => pid ?? []);
  app.signalGroup('SIGINT');
  lines.push(`exit ${await app.ended}`, app.stdout, app.stderr);
  assert.deepEqual([pids.length, pids.filter(isAlive)], [depth, []]);
  return comparable(lines.join('\n'));
}

let expected;

test('in the process', async () => {
  expected = await transcriptAt(0);
  for (const line of [
    'jobs/sync: failing since TIME. Its last 3 runs failed, the latest with: no route',
    'suspended SPAN ago, ends in 2d: an audit',
    'Still suspended: jobs/backup.',
    'mail to all\nmail is done\ndb is closed\nstopped by SIGINT',
  ])
    assert.ok(expected.includes(line), `${line} is not in\n${expected}`);
});

test('in a child', async () => assert.equal(await transcriptAt(1), expected));
test('in a grandchild', async () => assert.equal(await transcriptAt(2), expected));

test.run();
