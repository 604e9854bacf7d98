import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ChildLoop, delay, whenReady } from 'loopwire';
import { assert, root, suite, tempDir } from '../../support/harness.js';
import { runNode } from '../../support/processes.js';
import { controller, serve } from '../cli/support.js';
import { childOf, parentOf, program, supervised } from './setup.js';

const test = suite('ChildLoop: stored jobs, large trees and TypeScript');
const linuxTest = process.platform === 'linux' ? test : test.skip;

test('a job that is killed for spinning goes on from its last step, and maxRepeats ends one that always spins', async () => {
  const cwd = tempDir();
  const { app, errors } = supervised(
    `import { appendFileSync } from 'node:fs';
    const note = (line) => appendFileSync('log', line + '\\n');
    async function work(_, run) {
      await step(run, 'export', () => note('export'));
      await step(run, 'upload', () => (note('upload'), spin()));
    }
    const onError = (error, loop) => (note(error.code), void loop.stop());
    const options = { store: fileStore('state'), timeout: '1.5s', maxRepeats: 0, onError };
    await runUntilShutdown(new PeriodicLoop(work, 'orders', '1h', options));`,
    { cwd, grace: 400 },
  );
  await app.join();
  // The first process had finished a step, so only the second kill counts as a crash without progress.
  assert.equal(readFileSync(join(cwd, 'log'), 'utf8'), 'export\nupload\nupload\nERR_RUN_ABANDONED\n');
  assert.equal(errors.filter(({ message }) => /It was not live/.test(message)).length, 2);
});

test('a TypeScript child runs under tsx, and a program that the child starts is on its own', async () => {
  const other = program(`console.log(await runUntilShutdown(new PeriodicLoop(() => true, 'own', 1)));`);
  const job = program(
    `import { execFileSync } from 'node:child_process';
    const cause: string = execFileSync(process.execPath, ['${other.pathname}'], { encoding: 'utf8' }).trim();
    await runUntilShutdown(new PeriodicLoop((loop) => (console.log(cause, pathOf(loop)), true), 'typed', 1));`,
    'job.mts',
  );
  const run = runNode(['--import', 'tsx', parentOf(job)], { cwd: root });
  assert.deepEqual([await run.ended, run.stdout, run.stderr], [0, 'ended job.mts/typed\n', '']);
});

test('the demo is killed in its second step, and goes on from there', async () => {
  const run = runNode([join(root, 'dist/demos/child/main.js')]);
  assert.deepEqual([await run.ended, run.stderr], [0, '']);
  assert.match(
    run.stdout,
    /^process (\d+) exports.*\nprocess \1 spins\n.* was killed.*\nprocess \d+ has uploaded 42 orders\n$/,
  );
});

const tenants = (count, interval) => `
  const tenants = new LoopSet({ name: 'tenants' });
  for (let n = 0; n < ${count}; n++) tenants.add(new PeriodicLoop(() => {}, 't' + n, '${interval}'));
  await runUntilShutdown(tenants);`;

/** How many writes a process makes in three seconds, and how many bytes those hold. */
async function writesOf(pid) {
  const read = () =>
    ['syscw', 'wchar'].map((name) =>
      Number(new RegExp(`${name}: (\\d+)`).exec(readFileSync(`/proc/${pid}/io`, 'utf8'))[1]),
    );
  const before = read();
  await delay('3s');
  const [count, bytes] = read().map((total, index) => total - before[index]);
  return { count, bytes };
}

linuxTest('an idle child sends nothing, and one with 10,000 busy loops a few messages', async () => {
  const idle = childOf(tenants(10, '1h'));
  const busy = new ChildLoop(program(tenants(10_000, '20ms')));
  const { address } = await serve([busy]);
  await Promise.all([whenReady(idle), whenReady(busy)]);
  // The last report of a start comes up to a second after it.
  await delay('2s');
  const [ofIdle, ofBusy] = await Promise.all([writesOf(idle.pid), writesOf(busy.pid)]);
  // Node itself writes eight bytes whenever one of its threads wakes the main one.
  assert.ok(ofIdle.bytes <= 8 * ofIdle.count, JSON.stringify(ofIdle));
  assert.ok(ofBusy.bytes < 10e6, JSON.stringify(ofBusy));
  const ask = await controller(address);
  assert.equal((await ask('pause', 't9999')).loop.held, true);
  assert.equal((await ask('list')).loops.length, 10_004);
});

test.run();
