import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { assert, defer, suite, tempDir, until } from '../../support/harness.js';
import { fixture, isAlive, runNode } from '../../support/processes.js';

const test = suite('orphans');

test('however the parent ends, its children go, and one that can clean up does', async () => {
  const trial = async (how) => {
    const folder = tempDir();
    const parent = runNode([fixture(import.meta.url, 'orphans'), how, folder]);
    const pids = (await parent.printed(/pids (\d+) (\d+) (\d+)\n/)).slice(1).map(Number);
    defer(() => pids.filter(isAlive).forEach((pid) => process.kill(-pid, 'SIGKILL')));
    if (how.startsWith('SIG')) parent.signalGroup(how);
    await parent.ended;
    await until(() => !pids.some(isAlive), `the children to go after ${how}`);
    assert.ok(existsSync(join(folder, 'cleaned')), how);
  };
  await Promise.all(['exit', 'throw', 'SIGINT', 'SIGKILL'].map(trial));
});

test('a child with exitWithParent: false outlives its parent', async () => {
  const parent = runNode([fixture(import.meta.url, 'orphans'), 'outlive', tempDir()]);
  const [worker, ...programs] = (await parent.printed(/pids (\d+) (\d+) (\d+)\n/)).slice(1).map(Number);
  defer(() => process.kill(worker, 'SIGKILL'));
  parent.child.kill('SIGKILL');
  await until(() => !programs.some(isAlive));
  assert.ok(isAlive(worker));
});

const onLinux = process.platform === 'linux' ? test : test.skip;

onLinux(
  'one watcher serves all children, holds neither its parent nor its output, and goes with them',
  async () => {
    const program = `
    import { readFileSync } from 'node:fs';
    import { ProcessLoop } from 'loopwire';
    const ended = new ProcessLoop('true');
    ended.start();
    await ended.join();
    const deaf = new ProcessLoop('sh', ['-c', 'trap "" TERM; echo up; sleep 60'], { unref: true, grace: '1m', ready: /up/ });
    await new Promise((resolve) => {
      const timer = setInterval(() => {}, 1000);
      deaf.output$.subscribe(() => resolve(clearInterval(timer)));
      deaf.start();
    });
    console.log(deaf.pid, readFileSync('/proc/self/task/' + process.pid + '/children', 'utf8'));`;
    const parent = runNode(['--input-type=module', '-e', program]);
    assert.equal(await parent.ended, 0, parent.stderr);
    const [deaf, ...children] = parent.stdout.trim().split(' ').map(Number);
    defer(() => isAlive(deaf) && process.kill(-deaf, 'SIGKILL'));
    const [watcher, ...others] = children.filter((pid) => pid !== deaf);
    assert.match(readFileSync(`/proc/${watcher}/cmdline`, 'utf8'), /loopwire/);
    assert.deepEqual([others, isAlive(deaf)], [[], true]);
    process.kill(-deaf, 'SIGKILL');
    await until(() => !isAlive(watcher));
  },
);

test.run();
