import fc from 'fast-check';
import { assert, suite } from '../../support/harness.js';
import { check } from '../fuzz/arbitraries.js';
import { cancelled, connect } from './setup.js';

const test = suite('many deadlines');

test('each request times out at its own time and in order, whichever others are answered first', async () => {
  const { client, server, clock } = connect();
  server.onRequest('maybe', (isAnswered, context) => isAnswered || cancelled(context));
  const requests = fc.array(fc.tuple(fc.integer({ min: 1, max: 12 }), fc.boolean()), {
    maxLength: 40,
    size: 'max',
  });
  await check(20, requests, async (list) => {
    const [began, timedOut] = [clock.monotonic(), []];
    for (const [index, [timeout, isAnswered]] of list.entries())
      client
        .request('maybe', isAnswered, { timeout })
        .catch(() => timedOut.push([clock.monotonic() - began, index]));
    await clock.advance(12);
    const expected = list.flatMap(([timeout, isAnswered], index) => (isAnswered ? [] : [[timeout, index]]));
    assert.deepEqual(
      timedOut,
      expected.sort((a, b) => a[0] - b[0]),
    );
  });
});

test.run();
