import { harmLeaders } from './failovers.js';
import { clusterSuite } from './setup.js';

const test = clusterSuite('a SingletonLoop in three processes');

// The longer suite does each 25 times, and also checks how soon each takeover comes.
test('leaders never overlap through a kill, a stop, a freeze and a cut connection', async (start) => {
  await harmLeaders(await start(), ['kill', 'stop', 'freeze', 'cut'], {
    lockDuration: '2s',
    stalledInterval: 200,
  });
});

test.run();
