import { spawnSync } from 'node:child_process';
import { assert, root, suite, tempDir } from '../../support/harness.js';
import { runNode } from '../../support/processes.js';
import { createPeer } from '../session/setup.js';
import { fifos } from './openers.js';

const test = suite('demos of the wire protocol');
const demo = (path, args = [], options = {}) => runNode([`${root}dist/demos/${path}.js`, ...args], options);

test('the countdown prints five ticks, and both sides exit', async () => {
  const run = demo('countdown/main', ['5ms']);
  assert.deepEqual(
    [await run.ended, run.stdout, run.stderr],
    [0, 'Tick 1\nTick 2\nTick 3\nTick 4\nTick 5\n', ''],
  );
});

test("the countdown's server also counts for a client that sends no id", async () => {
  const cwd = tempDir();
  const session = createPeer().createFifoSession(fifos(cwd).near);
  const run = demo('countdown/server', ['1ms'], { cwd });
  const ticks = [];
  (await session).onMessage('tick', (tick) => void ticks.push(tick));
  await (await session).notify('countdown', undefined, { headers: { Ticks: 2 } });
  await (await session).close();
  assert.deepEqual([ticks, await run.ended], [[1, 2], 0]);
});

const hasPython = spawnSync('python3', ['--version']).status === 0;
if (!hasPython) console.log('The Python demo is skipped: python3 was not found.');

(hasPython ? test : test.skip)(
  'the Python worker logs, answers, fails one call, streams and exits',
  async () => {
    const run = demo('python/main');
    assert.deepEqual([await run.ended, run.stderr], [0, '']);
    assert.match(
      run.stdout,
      /^Python says: describing 3 numbers\nResult: \{"mean":5,"median":3\}\n.*\nFailure: StatisticsError.*\nPrime number 5000 is 48611\.\n.*code 0\.\n$/,
    );
  },
);

test.run();
