import { assert, suite } from '../support/harness.js';
import { recipe, terminate } from './project.js';

const test = suite('the RxJS recipe');

test('a pipeline is a run, and the errors are flushed at the stop', async () => {
  const run = recipe(
    'RxJS',
    `async function listPages() { return ['a', 'b', 'c', 'd', 'e']; }
    async function crawl(url) {
      if (url !== 'e') return;
      setImmediate(() => setImmediate(() => console.log('failed')));
      throw new Error('gone');
    }
    function alert(text) { console.log(text); }`,
  ).start();
  await run.printed(/failed/);
  await terminate(run);
  assert.deepEqual([run.stdout, run.stderr], ['failed\n1 errors, the last in crawler\n', '']);
});

test.run();
