import { assert, defer, suite, until } from '../../support/harness.js';
import { fixture, isAlive, runNode } from '../../support/processes.js';

const test = suite('the children of a dead parent');

test('one that may be meant to go on, or that has a longer grace of its own, is not ended with the others', async () => {
  const parent = runNode([fixture(import.meta.url, 'spared')]);
  const { ended, spared } = JSON.parse((await parent.printed(/.*\n/))[0]);
  defer(() => [...ended, ...spared].filter(isAlive).forEach((pid) => process.kill(-pid, 'SIGKILL')));
  await until(() => !ended.some(isAlive), 'the orphans to go');
  assert.deepEqual(spared.filter(isAlive), spared);
});

test.run();
