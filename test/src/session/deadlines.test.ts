import fc from 'fast-check';
import { delay } from 'loopwire';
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

test('so does each that is made, answered or extended while others are timing out', async () => {
  const { client, server, clock } = connect();
  server.onRequest('work', async ({ busy, end }, context) => {
    await delay(busy, { clock });
    if (end === 'reply') return;
    if (end === 'progress') await context.progress();
    await cancelled(context);
  });
  const span = fc.integer({ min: 0, max: 8 });
  const request = fc.record({
    start: span,
    busy: span,
    spare: span,
    end: fc.constantFrom('reply', 'progress', 'hang'),
  });
  await check(20, fc.array(request, { maxLength: 40, size: 'max' }), async (list) => {
    const began = clock.monotonic();
    const ends = list.map(async ({ start, busy, spare, end }) => {
      await delay(start, { clock });
      const outcome = await client
        .request('work', { busy, end }, { timeout: busy + spare + 1 })
        .catch(({ name }) => name);
      return [outcome, clock.monotonic() - began];
    });
    await clock.advance(40);
    const expected = list.map(({ start, busy, spare, end }) => {
      if (end === 'reply') return [undefined, start + busy];
      return ['TimeoutError', start + (end === 'progress' ? busy : 0) + busy + spare + 1];
    });
    assert.deepEqual(await Promise.all(ends), expected);
  });
});

test.run();
