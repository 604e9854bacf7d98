import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { TimeoutError } from 'loopwire';
import { createSessionPair, OutputBuffer, VirtualClock } from 'loopwire/testing';
import { assert, defer, rejection, suite } from '../../support/harness.js';

const test = suite('loopwire/testing');

function pair(options) {
  const [near, far] = createSessionPair(options);
  far.onRequest('echo', (value) => value);
  defer(() => Promise.all([near.close(), far.closed]));
  return [near, far];
}

test('a session pair runs on a virtual clock', async () => {
  const clock = new VirtualClock();
  const [near, far] = pair({ clock, timeout: '1h' });
  far.onRequest('hang', (_, { cancellation }) => new Promise((resolve) => cancellation.subscribe(resolve)));
  assert.equal(await near.request('echo', 1), 1);
  let outcome;
  near.request('hang').catch((error) => (outcome = error));
  await clock.advance('59m');
  assert.equal(outcome, undefined);
  await clock.advance('1m');
  assert.ok(outcome instanceof TimeoutError);
});

for (const [name, makeClock] of [
  ['real', () => undefined],
  ['virtual', () => new VirtualClock()],
]) {
  test(`an endless request loop over a pair lets timers run, on a ${name} clock`, async () => {
    const [near] = pair({ clock: makeClock() });
    let [hasFired, count] = [false, 0];
    await near.request('echo');
    void sleep(5).then(() => (hasFired = true));
    while (!hasFired && count < 500_000) count = await near.request('echo', count + 1);
    assert.ok(hasFired);
  });
}

test('a session pair shares no memory between its sides', async () => {
  const [near, far] = pair();
  far.onRequest('wipe', (bytes) => void bytes.fill(0));
  const bytes = Buffer.alloc(100_000, 1);
  await near.request('wipe', bytes);
  assert.equal(bytes.includes(0), false);
});

test('an OutputBuffer gives everything written, once it has ended', async () => {
  const buffer = new OutputBuffer();
  await pipeline(Readable.from(['caf', Buffer.from([0xc3]), Buffer.from([0xa9])]), buffer);
  assert.equal(await buffer, 'café');
  assert.deepEqual(await buffer.bytes(), Buffer.from('café'));
});

test('an OutputBuffer rejects if it fails or is cut short, and only where it is awaited', async () => {
  const [failed, cut, failure] = [new OutputBuffer(), new OutputBuffer(), new Error('disk full')];
  failed.destroy(failure);
  cut.destroy();
  await sleep(1);
  assert.equal(await rejection(failed), failure);
  assert.equal((await rejection(cut)).code, 'ERR_STREAM_PREMATURE_CLOSE');
});

test.run();
