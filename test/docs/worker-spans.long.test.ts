import { assert, suite } from '../support/harness.js';
import { recipe } from './project.js';

const test = suite("the manual's worker with spans");

test('it flushes its last span when the pool stops', async () => {
  const app = recipe('In a worker', '', 'monitoring.md');
  app.write(
    'main.mjs',
    `import { WorkerPool } from 'loopwire';
    const pool = new WorkerPool(new URL('./worker.js', import.meta.url), { size: 1 });
    console.log(await pool.request('double', 21));
    await pool.stop();`,
  );
  const run = app.start();
  assert.deepEqual([await run.ended, run.stdout], [0, '42\n'], run.stderr);
  assert.match(run.stderr, /name: 'double'/);
});

test.run();
