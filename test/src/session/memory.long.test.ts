import { getEventListeners } from 'node:events';
import { createSessionPair } from 'loopwire/testing';
import { heapUsed } from '../../loops/support.js';
import { assert, defer, suite } from '../../support/harness.js';

const test = suite('the memory of a session');

test('200,000 requests with one AbortSignal leave the heap and its listeners flat', async () => {
  const [client, server] = createSessionPair();
  defer(() => client.close());
  server.onRequest('echo', (value) => value);
  const { signal } = new AbortController();
  let [answered, mostListeners] = [0, 0];
  const send = async (thousands) => {
    for (let batch = 0; batch < thousands; batch++) {
      const replies = Array.from({ length: 1000 }, () => client.request('echo', 1, { signal }));
      mostListeners = Math.max(mostListeners, getEventListeners(signal, 'abort').length);
      for (const reply of await Promise.all(replies)) answered += reply as number;
    }
  };
  await send(20);
  const before = heapUsed();
  await send(180);
  const growth = heapUsed() - before;
  assert.deepEqual([answered, mostListeners, getEventListeners(signal, 'abort').length], [200_000, 1, 0]);
  assert.ok(growth < 1e6, `the heap grew by ${growth} bytes`);
});

test.run();
