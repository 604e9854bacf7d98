import { assert, root, tempDir } from '../../support/harness.js';
import { runNode } from '../../support/processes.js';
import { redisSuite, together } from './setup.js';

const test = redisSuite('the cluster demo');
const demo = `${root}dist/demos/cluster/main.js`;

/** A process is killed, another finishes its slot, and the slots go on. */
async function slots() {
  const run = runNode([demo]);
  assert.deepEqual([await run.ended, run.stderr], [0, '']);
  const [, , victim, after] =
    /^(\S+) {2}(\w) is killed after step 1\n\1 {2}\w took over at step 2\n(.*)/ms.exec(run.stdout);
  assert.ok(after.match(/ran it/g).length >= 5 && !after.includes(victim), run.stdout);
}

/** A leader is stopped and the next is killed, and each item of the feed is read once. */
async function leaders() {
  const run = runNode([`${root}dist/demos/cluster/singleton.js`]);
  assert.deepEqual([await run.ended, run.stderr], [0, '']);
  const reads = [...run.stdout.matchAll(/(\w) reads item (\d)/g)];
  assert.equal(reads.map(([, , item]) => item).join(''), '123456789');
  assert.match(reads.map(([, name]) => name).join(''), /^(.)\1+(?!\1)(.)\2+(?!\1|\2)(.)\3+$/);
}

test('both demos go on after a kill', () => together(slots, leaders));

test('without redis-server it says what to install', async () => {
  const run = runNode([demo], { env: { ...process.env, PATH: tempDir() } });
  assert.equal(await run.ended, 1);
  assert.match(run.stderr, /apt-get install redis-server/);
});

test.run();
