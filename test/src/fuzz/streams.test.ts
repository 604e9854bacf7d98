import { PassThrough } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { IpcPeer } from 'loopwire';
import { assert, suite } from '../../support/harness.js';
import { settled } from '../session/setup.js';
import { check, frameText, messages, NOTES } from './arbitraries.js';

const test = suite('fuzzed messages of a session');
const json = { 'Content-Type': 'application/json' };
const credit = fc.constantFrom(
  '1 1',
  '2 1000',
  '5000 999999999999999',
  '0 0',
  'stop',
  'end',
  '-1 -1',
  '1',
  'x',
);

/** Messages as a correct peer could send them, though not in this order. */
function orderly(ids) {
  const about = (name, more, body = '') =>
    fc
      .record({ 'Loopwire-Request': fc.constantFrom(...ids), ...more })
      .map((headers) =>
        frameText({ 'Interop-Rpc-Class': `loopwire.${name}`, ...(body && json), ...headers }, body),
      );
  return fc.oneof(
    about('item', {}, '1'),
    about('item', {}, '1').map((item) => item.repeat(1100)),
    about('credit', { 'Loopwire-Stream': credit }),
    about('credit', { 'Loopwire-Stream': credit }),
    about('end', { 'Interop-Error': fc.constantFrom(undefined, 'broken') }),
    about('cancel', {}),
  );
}

/** Gives a peer's one session these frames, then ends its input. Nothing may be left waiting or running after that. */
async function play(frames, begin, isCutOff) {
  const [input, output] = [new PassThrough(), new PassThrough().resume()];
  let lastId = 0;
  const peer = new IpcPeer({ timeout: null, grace: '1h', idGenerator: () => String(++lastId) });
  const errors = [];
  peer.events$.subscribe((event) => event.type === 'error' && errors.push(event.error));
  let running = 0;
  async function* numbers() {
    running++;
    try {
      for (let number = 0; number < 20; number++) yield number;
    } finally {
      running--;
    }
  }
  const outcomes = Promise.allSettled(begin(peer, () => peer.createStreamSession(input, output), numbers));
  await settled();
  for (const [frame, pauses] of frames) {
    input.write(frame);
    if (pauses) await turn();
  }
  if (isCutOff) output.destroy();
  input.end();
  for (const outcome of await outcomes) if (outcome.status === 'rejected') errors.push(outcome.reason);
  await peer.stop();
  assert.equal(running, 0);
  // An error without a code is one that the runtime made, from a fault in the library.
  assert.deepEqual(
    errors.filter((error) => error.code === undefined || error instanceof TypeError),
    [],
  );
}

const drain = async (items) => {
  const taken = [];
  for await (const item of items) if (taken.push(item) === 3) await turn();
  return taken.length;
};
const scripts = (...kinds) =>
  fc.array(fc.tuple(fc.oneof(...kinds), fc.boolean()), { maxLength: 12, size: 'max' });
const garbled = (names, ids) => messages(names, ids).map(({ headers, body }) => frameText(headers, body));

test('whatever comes for its calls, streams and uploads, each settles and each source is closed', async () => {
  const ids = ['1', '2', '3', '4'];
  const reply = fc
    .record({
      'Interop-Rpc-Id': fc.constantFrom(...ids),
      'Loopwire-Stream': fc.constantFrom('end', undefined),
    })
    .map((headers) => frameText(headers));
  const script = scripts(
    orderly(ids),
    orderly(ids),
    reply,
    garbled([...NOTES, 'loopwire.goodbye', undefined], ids),
  );
  await check(200, script, fc.boolean(), (frames, isCutOff) => {
    const begin = (_, open, numbers) => {
      const session = open();
      return [
        session.request('plain', 1, { onProgress() {} }),
        session.request('upload', numbers()),
        drain(session.stream('download')),
        drain(session.stream('both', numbers())),
      ];
    };
    return play(frames, begin, isCutOff);
  });
});

test('whatever comes for its handlers, each ends and each producer is closed', async () => {
  const ids = ['a', 'b'];
  const request = fc
    .record({
      'Interop-Rpc-Class': fc.constantFrom('download', 'upload', 'both', 'ignore', 'absent'),
      'Interop-Rpc-Id': fc.constantFrom(...ids),
      'Loopwire-Stream': fc.option(credit, { nil: undefined }),
      'Content-Encoding': fc.constantFrom('loopwire-upload', 'loopwire-upload', undefined),
      'Loopwire-Upload': fc.constantFrom(undefined, undefined, undefined, '0', '1', '-1', 'x'),
    })
    .map((headers) => frameText({ ...headers, ...json }, '[0]'));
  const script = scripts(
    request,
    request,
    orderly(ids),
    orderly(ids),
    garbled([...NOTES, 'loopwire.goodbye', 'both'], ids),
  );
  await check(200, script, fc.boolean(), (frames, isCutOff) => {
    const begin = (peer, open, numbers) => {
      const uploadIn = (value) => [value].flat().find((part) => part?.[Symbol.asyncIterator]) ?? [];
      peer.onRequest('download', () => numbers());
      peer.onRequest('upload', (value) => drain(uploadIn(value)));
      peer.onRequest('ignore', () => turn());
      peer.onRequest('both', async function* (value) {
        yield* uploadIn(value);
        yield* numbers();
      });
      return [open().closed];
    };
    return play(frames, begin, isCutOff);
  });
});

test.run();
