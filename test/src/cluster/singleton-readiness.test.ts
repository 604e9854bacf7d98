import { LoopGroup, ResourceLoop, SingletonLoop, whenReady } from 'loopwire';
import { track } from '../../loops/support.js';
import { assert, rejection } from '../../support/harness.js';
import { begin, redisSuite } from './setup.js';

const test = redisSuite('whenReady inside a SingletonLoop');

test('it waits for the lead, and rejects if the SingletonLoop is stopped first', async (start) => {
  const cluster = (await start()).cluster();
  const candidate = () => {
    const feed = new ResourceLoop(() => 'feed');
    const { loop } = begin(new SingletonLoop(new LoopGroup([feed]), 'reader', { cluster }));
    const ready = whenReady(feed);
    return { loop, ready, seen: track(ready) };
  };
  const first = candidate();
  await first.ready;
  const [second, third] = [candidate(), candidate()];
  await third.loop.stop();
  assert.equal((await rejection(third.ready)).code, 'ERR_STOPPING');
  assert.equal(second.seen.state, 'pending');
  await first.loop.stop();
  await second.ready;
  assert.ok(second.loop.isLeader);
});

test.run();
