import { Server } from 'node:net';
import { VirtualClock } from 'loopwire/testing';
import { assert, defer, rejection, suite, until } from '../../support/harness.js';
import { createPeer } from '../session/setup.js';
import { selfSigned } from '../transport/certificates.js';
import { netcat, plainServer, serve } from '../transport/setup.js';

const test = suite('access');
const token = 'open sesame';
const [ours, client, stranger] = ['server', 'client', 'stranger'].map(selfSigned);
const TLS = 'tls://127.0.0.1:0';
const HELLO = `Interop-Rpc-Class: loopwire.ping\nLoopwire-Token: ${token}\n\n\n`;
const ECHO = 'Interop-Rpc-Class: echo\nInterop-Rpc-Id: 1\n\nhi\n\n';

test('the right token opens a session, also with the line end of a file', async () => {
  const { address } = await serve(0, { token: `${token}\n` });
  const session = await createPeer().connect(address, { token });
  assert.equal(await session.request('echo', 1), 1);
});

test('a wrong token is refused, and no message shows either token', async () => {
  const { peer, address } = await serve(0, { token });
  for (const wrong of ['open', 'open sesame!', 'OPEN SESAME']) {
    const error = await rejection(createPeer().connect(address, { token: wrong }));
    assert.equal(error.code, 'ERR_UNAUTHORIZED');
    assert.match(error.message, /refused the token/);
    assert.doesNotMatch(error.message + peer.errors.at(-1).message, /open/i);
  }
  assert.equal(peer.sessions.length, 0);
});

test('without the token, each request says that it did not run and why', async () => {
  const { address, calls } = await serve(0, { token });
  const session = await createPeer().connect(address);
  const [first, second] = await Promise.all([1, 2].map((n) => rejection(session.request('echo', n))));
  assert.equal(first.code, 'ERR_UNAUTHORIZED');
  assert.match(first.message, /needs a token, and ran nothing/);
  assert.deepEqual([second.written, second.cause.code], [false, 'ERR_UNAUTHORIZED']);
  assert.equal((await session.closed).error.code, 'ERR_UNAUTHORIZED');

  const bulky = await createPeer().connect(address);
  const error = await rejection(bulky.request('echo', Buffer.alloc(4_000_000)));
  assert.deepEqual([error.written, error.cause.code], [false, 'ERR_UNAUTHORIZED']);
  assert.deepEqual(calls, []);
});

test('a token can be typed, with requests right behind it', async () => {
  const nc = await netcat((await serve(0, { token })).address);
  nc.socket.end((HELLO + ECHO).replaceAll('\n', '\r\n'));
  assert.match(await nc.ended, /^Interop-Rpc-Id: 1\n.*\n\n"hi\\n"\n/s);
});

test('a server that needs no token ignores one, also while paused, and may speak first', async () => {
  const { peer, address } = await serve(0, {}, { paused: true });
  const seen = [];
  peer.onRequest((_, { message }) => void seen.push(message.name));
  peer.sessions$.subscribe((session) => session.notify('welcome', 7));
  const session = await createPeer().connect(address, { token });
  assert.equal(await new Promise((resolve) => session.onMessage('welcome', resolve)), 7);
  await peer.tick(0);
  assert.deepEqual(seen, []);
});

test('a silent client gets no broadcast, and is sent away at the deadline', async () => {
  const clock = new VirtualClock();
  const { peer, address } = await serve(0, { token }, { clock });
  const nc = await netcat(address);
  await createPeer().connect(address, { token });
  assert.equal(await peer.broadcast('news', 'secret'), 1);
  await clock.advance('5s');
  assert.match(await nc.ended, /None came within 5/);
  assert.doesNotMatch(nc.text, /secret/);
});

test('a client is held to a few bytes, and a token after a refusal is too late', async () => {
  const { address, calls } = await serve(0, { token });
  for (const [typed, reason] of [
    [`Padding: ${'x'.repeat(9000)}\n${HELLO}${ECHO}`, /within 8192 bytes/],
    ['\n'.repeat(9000) + HELLO + ECHO, /within 8192 bytes/],
    ['Content-Length: 60000000\n\n', /needs a token/],
    [`Interop-Rpc-Class: note\nLoopwire-Token: ${token}\n\n\n${HELLO}${ECHO}`, /needs a token/],
    ['Interop-Rpc-Class: echo\nInterop-Rpc-Id: a\rb\n\n\n', /needs a token/],
    ['GET / HTTP/1.1\r\n\r\n', /looks like HTTP/],
  ]) {
    const nc = await netcat(address);
    nc.socket.write(typed);
    assert.match(await nc.ended, reason);
  }
  assert.deepEqual(calls, []);
});

test('idle strangers are bounded in number, and do not lock a client out', async () => {
  const { address } = await serve(0, { token, maxHandshakes: 2, handshakeTimeout: '1h' });
  const idle = [await netcat(address), await netcat(address), await netcat(address)];
  await idle[0].ended;
  const session = await createPeer().connect(address, { token });
  await idle[1].ended;
  assert.equal(await session.request('echo', 1), 1);
  assert.equal(idle[2].socket.destroyed, false);
});

test('a stop sends away those who have not authenticated', async () => {
  const { peer, address } = await serve(0, { token, handshakeTimeout: '1h' });
  const nc = await netcat(address);
  await createPeer().connect(address, { token });
  await peer.stop();
  assert.match(await nc.ended, /loopwire.goodbye/);
});

test('listening beyond loopback needs a token, client certificates or insecure', async () => {
  // Whatever the guard does, nothing is opened.
  const { listen } = Server.prototype;
  Server.prototype.listen = () => assert.fail('passed the guard');
  defer(() => (Server.prototype.listen = listen));
  const outcome = async (address, options) => {
    const { code, message } = await rejection(createPeer().listen(address, options));
    return message.includes('passed the guard') ? 'allowed' : code;
  };
  const mutual = { ...ours, requestCert: true, ca: client.cert };
  for (const [address, options] of [
    ['tcp://0.0.0.0:0'],
    ['tcp://0:0'],
    ['tcp://[::]:0'],
    ['tls://0.0.0.0:0', { tls: ours }],
    ['tls://0.0.0.0:0', { tls: { ...mutual, rejectUnauthorized: false } }],
    ['tls://0.0.0.0:0', { tls: { ...mutual, ca: undefined } }],
  ])
    assert.equal(await outcome(address, options), 'ERR_INSECURE_LISTEN', address);
  assert.equal(await outcome('tcp://0.0.0.0:0', { insecure: 'false' }), 'ERR_INVALID_ARGUMENT');
  for (const [address, options] of [
    ['tcp://0.0.0.0:0', { token }],
    ['tcp://0.0.0.0:0', { insecure: true }],
    ['tls://0.0.0.0:0', { tls: mutual }],
    ['tcp://localhost:0'],
    ['tcp://[::1]:0'],
    ['tcp://[::ffff:127.0.0.1]:0'],
  ])
    assert.equal(await outcome(address, options), 'allowed', address);
});

test('options that would not protect are refused', async () => {
  const peer = createPeer();
  for (const bad of ['', ' \n', 'a\nb', 'x'.repeat(5000), 1234, null])
    assert.match((await rejection(peer.listen(0, { token: bad }))).message, /^The token option must be/);
  assert.match((await rejection(peer.listen(0, { tls: ours }))).message, /needs a tls:\/\/ address/);
  assert.match((await rejection(peer.listen(TLS))).message, /needs a certificate/);
  assert.equal((await rejection(peer.listen(TLS, { tls: { ...ours, key: 'junk' } }))).code, 'ERR_TLS');
  const { address } = await serve(TLS, { tls: ours });
  assert.equal((await rejection(peer.connect(address, { tls: { key: 'junk' } }))).code, 'ERR_TLS');
});

test("TLS checks the server's certificate, and then the token", async () => {
  const { address } = await serve('tls://localhost:0', { tls: ours, token });
  const [peer, tls] = [createPeer(), { ca: ours.cert }];
  assert.equal(await (await peer.connect(address, { tls, token })).request('echo', 1), 1);
  assert.equal((await rejection(peer.connect(address, { tls }))).code, 'ERR_UNAUTHORIZED');
  for (const distrust of [{}, { ca: stranger.cert }, { ...tls, servername: 'other.test' }]) {
    const error = await rejection(peer.connect(address, { tls: distrust, token }));
    assert.equal(error.code, 'ERR_TLS');
    assert.match(error.message, /its certificate was refused/);
  }
});

for (const maxVersion of ['TLSv1.2', 'TLSv1.3']) {
  test(`a client certificate that is missing or unknown fails connect() itself in ${maxVersion}`, async () => {
    const { peer, address } = await serve(TLS, { tls: { ...ours, requestCert: true, ca: client.cert } });
    const connect = (identity) =>
      createPeer().connect(address, { tls: { ca: ours.cert, maxVersion, ...identity } });
    for (const identity of [{}, stranger]) {
      const error = await rejection(connect(identity));
      assert.equal(error.code, 'ERR_TLS');
      assert.match(error.message, /client certificate/);
    }
    assert.equal(peer.sessions.length, 0);
    assert.equal(await (await connect(client)).request('echo', 1), 1);
  });
}

test('TLS on one side only is named as the likely cause', async () => {
  const [plain, secure] = [await serve(), await serve(TLS, { tls: ours })];
  const peer = createPeer();
  const error = await rejection(peer.connect(plain.address.replace('tcp', 'tls')));
  assert.deepEqual([error.code, /speaks TLS/.test(error.message)], ['ERR_TLS', true]);
  await until(() => plain.peer.errors.length > 0);
  assert.match(plain.peer.errors[0].message, /looks like TLS/);
  assert.match(
    (await rejection(peer.connect(secure.address.replace('tls', 'tcp'), { token }))).message,
    /tls:\/\//,
  );
});

test('a TLS handshake that never begins has the same deadline', async () => {
  const nc = await netcat((await serve(TLS, { tls: ours, handshakeTimeout: 20 })).address);
  assert.equal(await nc.ended, '');
});

test('a handshake with something else fails with a code that tells what', async () => {
  const peer = createPeer();
  const codeWith = async (onSocket) =>
    (await rejection(peer.connect(await plainServer(onSocket), { token }))).code;
  assert.equal(await codeWith((socket) => socket.end('HTTP/1.1 400 Bad Request\r\n\r\n')), 'ERR_PROTOCOL');
  assert.equal(await codeWith((socket) => socket.resetAndDestroy()), 'ERR_CONNECT');
  assert.equal(
    await codeWith((socket) => socket.end('Interop-Rpc-Class: loopwire.goodbye\n\n\n')),
    'ERR_CONNECT',
  );
});

test.run();
