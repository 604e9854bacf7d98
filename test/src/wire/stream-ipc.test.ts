import { LogMessage, Message, RemoteError, streamIpcFraming } from 'loopwire';
import { assert, rejection, suite } from '../../support/harness.js';
import { createPeer, rawSession, settled } from '../session/setup.js';
import { serve } from '../transport/setup.js';
import { byteByByte, decode, packed } from './decoding.js';

const test = suite('streamIpcFraming');
const framing = streamIpcFraming;
const LOG = 'StreamIpc\\Message\\LogMessage';
const ERROR = 'StreamIpc\\Message\\ErrorMessage';
const asking = (id, request) => ({ __class: 'StreamIpc\\Envelope\\RequestEnvelope', id, request });
const answering = (id, response) => ({ __class: 'StreamIpc\\Envelope\\ResponseEnvelope', id, response });

class Sum {
  static messageName = 'App\\Sum';
  total = 3;
}

/** A session whose other side is the test. `sent()` gives the JSON of each frame, as PHP sees it. */
function withPhp() {
  const raw = rawSession({ framing, idGenerator: () => 'a1', types: [Sum] });
  const withoutRider = (key, value) => (key === '__loopwire' ? undefined : value);
  const sent = async () => {
    await settled();
    return raw.chunks.filter((chunk) => chunk.startsWith('{')).map((json) => JSON.parse(json, withoutRider));
  };
  return { ...raw, sent };
}

test("reads PHP's events, stray text, requests, replies and errors", async () => {
  const { peer, session, input, sent } = withPhp();
  const heard = [];
  session.onMessage(LogMessage, (log) => void heard.push(log));
  session.output$.subscribe(({ text }) => heard.push(text));
  session.onRequest(LogMessage, ({ message }) => new LogMessage(`${message} Pong!`));
  await settled();
  input.write(packed({ __class: LOG, message: '1/3 ✓', level: 'info' }));
  input.write('stray text\n');
  input.write(packed(asking('77.1', { __class: LOG, message: 'Ping!', level: 'debug' })));
  assert.deepEqual(await sent(), [
    answering('77.1', { __class: LOG, message: 'Ping! Pong!', level: 'info' }),
  ]);
  assert.deepEqual(heard, [new LogMessage('1/3 ✓'), 'stray text\n']);

  const ask = (response) => {
    const reply = session.request('App\\Add');
    input.write(packed(answering('a1', response)));
    return reply;
  };
  assert.deepEqual(await ask({ __class: 'App\\Sum', total: 3 }), new Sum());
  assert.deepEqual(await ask({ __class: 'App\\Unlisted', n: 1 }), { n: 1 });
  const error = await rejection(ask({ __class: ERROR, errorMessage: 'Unhandled request: X' }));
  assert.deepEqual([error instanceof RemoteError, error.message], [true, 'Unhandled request: X']);
  input.write(packed({ __class: ERROR, errorMessage: 'Unknown class: Y' }));
  await settled();
  assert.deepEqual(
    peer.errors.map(({ message }) => message),
    ['Unknown class: Y'],
  );
});

test('everything it sends has a class that PHP can build', async () => {
  const { session, input, sent } = withPhp();
  session.onRequest('App\\Plain', (_, { progress }) => (void progress(50), { n: 1 }));
  session.onRequest('App\\Typed', () => new Sum());
  await settled();
  await session.notify('App\\Job', { n: 1, inner: { __class: 'App\\Part' } });
  await session.notify('App\\Stop');
  for (const name of ['Plain', 'Typed', 'Other'])
    input.write(packed(asking(name, { __class: `App\\${name}` })));
  assert.deepEqual(await sent(), [
    { __class: 'App\\Job', n: 1, inner: { __class: 'App\\Part' } },
    { __class: 'App\\Stop' },
    { __class: LOG, level: 'debug', message: '50' },
    answering('Plain', { __class: LOG, level: 'debug', message: '{"n":1}' }),
    answering('Typed', { __class: 'App\\Sum', total: 3 }),
    answering('Other', {
      __class: ERROR,
      errorMessage:
        'No handler takes the request "App\\\\Other". Add one with onRequest(), in the tick that creates the session.',
    }),
  ]);
});

test('stray text may hold a part of the magic bytes, or a character cut in two', () => {
  const text = Buffer.concat([Buffer.from('é\u{e0001}'), Buffer.from([0xf3, 0x4a, 0xf3, 0x4a, 0x9d])]);
  const bytes = Buffer.concat([text, packed({ __class: 'A' }), text]);
  for (const chunks of [[bytes], byteByByte(bytes)]) {
    const result = decode(chunks, { framing, isStrict: false });
    assert.deepEqual(
      [result.frames.length, result.text, result.failure],
      [1, String(text).repeat(2), undefined],
    );
  }
});

test('a frame that cannot be read closes the session with the reason', async () => {
  for (const [bytes, reason] of [
    [packed('O:28:"StreamIpc\\Message\\LogMessage":0:{}'), /Give the PHP peer a JsonMessageSerializer/],
    [packed('{oops'), /"\{oops" is not JSON/],
    [packed(Buffer.from('"\xff"', 'latin1')), /not UTF-8/],
    [packed({ message: 'x' }), /needs a __class/],
    [
      packed(`{"__class":"A","deep":${'['.repeat(100_000)}${']'.repeat(100_000)}}`),
      /Cannot read a stream-ipc frame/,
    ],
    [packed('').fill(0xff, 4), /4294967295 bytes is over limits.messageBytes/],
    [packed({ __class: 'A' }).subarray(0, -1), /ended inside a frame/],
  ]) {
    const { session, input } = withPhp();
    input.end(bytes);
    assert.match((await session.closed).error.message, reason);
  }
});

test('a message that cannot be sent fails alone, and compressed or whole ones go through', async () => {
  const options = { framing, compress: 'gzip', limits: { messageBytes: 5000 } };
  const session = await createPeer().connect((await serve(0, options)).address, options);
  const noise = crypto.getRandomValues(Buffer.alloc(4500));
  assert.equal((await rejection(session.request('echo', noise))).code, 'ERR_MESSAGE_TOO_LARGE');
  assert.equal(
    (await rejection(session.request('echo', 1, { headers: { A: 'b\nc' } }))).code,
    'ERR_INVALID_HEADER',
  );
  assert.deepEqual(await session.request('echo', { a: 'x'.repeat(4000) }), { a: 'x'.repeat(4000) });
  assert.equal(String((await session.call(new Message({ 'Interop-Rpc-Class': 'echo' }, 'hi'))).body), '"hi"');
});

test('a socket whose other side uses the other framing says so', async () => {
  const session = await createPeer().connect((await serve(0, { framing })).address);
  assert.match((await rejection(session.request('echo'))).message, /looks like stream-ipc/);
});

test.run();
