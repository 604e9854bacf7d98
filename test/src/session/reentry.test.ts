import { Readable, Writable } from 'node:stream';
import { assert, suite } from '../../support/harness.js';
import { createPeer, event, settled, sink } from './setup.js';

const test = suite('streams and handlers that call back at once');

/** A session whose input arrives inside the call to `input.push`. */
async function pushSession(options = {}) {
  const input = new Readable({ read() {} });
  const peer = createPeer(options);
  const session = peer.createStreamSession(input, sink());
  await settled();
  return { peer, session, input };
}

test('input that a handler causes waits for the rest of the chunk being read', async () => {
  const { session, input } = await pushSession();
  const seen = [];
  session.onMessage((value) => (seen.push(value), value === '1' && input.push(event('a', '3'))));
  input.push(event('a', '1') + event('a', '2'));
  await settled();
  assert.deepEqual(seen, ['1', '2', '3']);
});

for (const limits of [{}, { concurrentRequests: 1 }]) {
  test(`input that a handler causes after a pause keeps its place, with ${JSON.stringify(limits)}`, async () => {
    const { peer, session, input } = await pushSession({ paused: true, limits });
    const seen = [];
    session.onMessage((value) => value === '1' && input.push(event('a', '2')));
    session.onMessage((value) => seen.push(value));
    input.push(event('a', '1'));
    await peer.resume();
    await settled();
    assert.deepEqual(seen, ['1', '2']);
  });
}

test('a handler that calls tick() neither reorders messages nor cuts the outer tick short', async () => {
  const { peer, session, input } = await pushSession({ paused: true });
  const seen = [];
  session.onMessage(() => void peer.tick(0));
  session.onMessage((value) => seen.push(value));
  input.push(event('a', '1') + event('a', '2') + event('a', '3'));
  assert.deepEqual([await peer.tick(0), seen], [3, ['1', '2', '3']]);
  await settled();
});

test('tick() dispatches what has come, and not what its own handlers cause', async () => {
  const { peer, session, input } = await pushSession({ paused: true });
  let runs = 0;
  session.onMessage(() => ++runs < 1000 && input.push(event('a')));
  input.push(event('a'));
  assert.equal(await peer.tick(), 1);
});

test('a handler that the last write of a close sets off is told that the session is closed', async () => {
  const input = new Readable({ read() {} });
  const output = new Writable({ write: (_, __, done) => (input.push(event('a')), done()) });
  const session = createPeer().createStreamSession(input, output);
  const results = [];
  session.onMessage(() => void results.push(session.notify('late')));
  await settled();
  void session.notify('last');
  await session.close();
  assert.deepEqual([await Promise.all(results), await session.closed], [['closed'], {}]);
});

test.run();
