// A rolling deploy: this build beside each released commit, which is built from the repository's history.
// RELEASED_BUILDS names a folder that has a built checkout of each already, under the commit's name.
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync, mkdirSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { CronLoop, suspend, unsuspend } from 'loopwire';
import { begin, clusterSuite, redisSuite } from '../src/cluster/setup.js';
import { assert, root, tempDir, until } from '../support/harness.js';
import { runNode } from '../support/processes.js';

const CURRENT = join(root, 'dist/test/src/cluster/fixtures/member.js');

function build(commit) {
  const cwd = join(process.env.RELEASED_BUILDS ?? join(root, 'dist/released'), commit);
  if (process.env.RELEASED_BUILDS || existsSync(join(cwd, 'dist/lib'))) return cwd;
  rmSync(cwd, { recursive: true, force: true });
  mkdirSync(cwd, { recursive: true });
  execFileSync('tar', ['-x'], {
    cwd,
    input: execFileSync('git', ['archive', commit], { cwd: root, maxBuffer: 1e8 }),
  });
  symlinkSync(join(root, 'node_modules'), join(cwd, 'node_modules'));
  execFileSync('npm', ['run', '--silent', 'build'], { cwd });
  return cwd;
}

/** The program of a member, where it finds that commit under the name loopwire. */
function memberOf(commit) {
  const project = tempDir();
  mkdirSync(join(project, 'node_modules'));
  symlinkSync(build(commit), join(project, 'node_modules/loopwire'));
  cpSync(CURRENT, join(project, 'member.mjs'));
  return join(project, 'member.mjs');
}

const lines = (run, type) =>
  run.stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line))
    .filter((line) => line.type === type);

const runMember = (file, server, name, extra = {}) =>
  runNode([file, JSON.stringify({ address: server.address(), name, lock: '3s', ...extra })]);

async function deploy(server, name, first, second) {
  const victim = runMember(first, server, name, { hangs: true });
  await victim.printed(/saved/);
  victim.child.kill('SIGKILL');
  const members = [runMember(second, server, name)];
  await members[0].printed(/"end"/);
  const [{ slot }] = lines(victim, 'begin');
  const [again] = lines(members[0], 'begin');
  assert.deepEqual([again.slot, again.checkpoint], [slot, { slot, pid: victim.child.pid }]);

  members.push(runMember(first, server, name));
  const ends = () => members.flatMap((run) => lines(run, 'end').map((line) => line.slot));
  await until(() => ends().length >= 15);
  members[0].child.kill('SIGTERM');
  await until(() => lines(members[1], 'end').length >= 2);
  members[1].child.kill('SIGTERM');
  for (const run of members) assert.deepEqual([await run.ended, lines(run, 'error')], [0, []]);
  const slots = [
    ...ends(),
    ...members.flatMap((run) => lines(run, 'missed').map((line) => line.slot)),
  ].sort();
  assert.deepEqual(
    slots,
    slots.map((_, index) => slot + index * 1000),
  );
}

async function suspensionOutlasts(server, released) {
  let runs = 0;
  const loop = new CronLoop(() => void runs++, 'suspended', '* * * * * *', { cluster: server.cluster() });
  await suspend(loop, { reason: 'audit' });
  const old = runMember(released, server, 'suspended');
  const { errors } = begin(loop);
  await until(() => lines(old, 'end').length >= 3);
  old.child.kill('SIGTERM');
  assert.deepEqual([await old.ended, lines(old, 'error')], [0, []]);
  await loop.stop();
  loop.start();
  await until(() => loop.state === 'held');
  assert.deepEqual([loop.status().suspension.reason, runs, errors], ['audit', 0, []]);
  await unsuspend(loop);
  await until(() => runs > 0);
}

// The earlier commit knows only Redis.
for (const [commit, suite] of [
  ['831f164', redisSuite],
  ['2697c8b', clusterSuite],
] as const) {
  const test = suite(`a cluster shared with ${commit}`);
  test(`an upgrade from ${commit} runs each slot once, and goes on from its checkpoint`, async (start) => {
    const released = memberOf(commit);
    await deploy(await start(), 'up', released, CURRENT);
  });
  test(`so does a rollback to ${commit}`, async (start) => {
    const released = memberOf(commit);
    await deploy(await start(), 'down', CURRENT, released);
  });
  test(`a process of ${commit} ignores a suspension, and leaves it stored`, async (start) => {
    const released = memberOf(commit);
    await suspensionOutlasts(await start(), released);
  });
  test.run();
}
