import { once } from 'node:events';
import { connect } from 'node:net';
import { join } from 'node:path';
import { setImmediate as turn } from 'node:timers/promises';
import fc from 'fast-check';
import { assert, pathOf, suite, tempDir, until } from '../../support/harness.js';
import { createPeer } from '../session/setup.js';
import { plainServer, serve } from '../transport/setup.js';
import { decode } from '../wire/decoding.js';
import { check, damage, damaged, frameText, messages, NOTES } from './arbitraries.js';

const test = suite('fuzzed handshakes');
const token = 'sesame';
const ECHO = frameText({ 'Interop-Rpc-Class': 'echo', 'Interop-Rpc-Id': 'e' }, 'hi');
const stray = messages([...NOTES, 'loopwire.goodbye', 'echo', undefined], ['1', 'e']).map(
  ({ headers, body }) => frameText(headers, body),
);

async function writeInPieces(socket, bytes, cuts) {
  let start = 0;
  for (const end of [...cuts.map((cut) => cut % (bytes.length + 1)).sort((a, b) => a - b), bytes.length]) {
    socket.write(bytes.subarray(start, (start = end)));
    await turn();
  }
  socket.end();
}

test('a client gets a session exactly when its first frame is a ping with the token, however it is cut or damaged', async () => {
  const { peer, address } = await serve(join(tempDir(), 's'), { token, handshakeTimeout: '1h' });
  let opened = 0;
  peer.sessions$.subscribe(() => opened++);
  const hello = fc
    .record({
      'Interop-Rpc-Class': fc.constantFrom(
        'loopwire.ping',
        'loopwire.ping',
        'loopwire.ping',
        'echo',
        undefined,
      ),
      'Interop-Rpc-Id': fc.constantFrom('1', '', undefined),
      'Loopwire-Token': fc.constantFrom(token, token, token, `${token}!`, 'sesam', '', undefined),
    })
    .map((headers) => frameText(headers));
  const before = fc.oneof({ arbitrary: fc.constantFrom('', '', '\n', '\ufeff'), weight: 4 }, stray);
  const outcomes = new Set();
  await check(200, before, hello, stray, damage, fc.array(fc.nat(), { maxLength: 3 }), async (...input) => {
    const [before, hello, after, edits, cuts] = input;
    const bytes = Buffer.concat([damaged(before + hello, edits), Buffer.from(after + ECHO)]);
    const [first] = decode([bytes], { limits: { messageBytes: 8192, headerBytes: 8192 } }).frames;
    const shown = first?.extra?.find(([name]) => name.toLowerCase() === 'loopwire-token')?.[1];
    const isWelcome = first?.name === 'loopwire.ping' && shown === token;
    const socket = connect(pathOf(address))
      .on('error', () => {})
      .resume();
    opened = 0;
    await Promise.all([
      new Promise((resolve) => socket.on('close', resolve)),
      writeInPieces(socket, bytes, cuts),
    ]);
    assert.equal(opened, isWelcome ? 1 : 0);
    outcomes.add(isWelcome);
  });
  assert.equal(outcomes.size, 2);
  assert.deepEqual(
    peer.errors.filter((error) => error instanceof TypeError || error instanceof RangeError),
    [],
  );
  await until(() => peer.sessions.length === 0);
  assert.equal(await (await createPeer().connect(address, { token })).request('echo', 1), 1);
});

test('whatever a server answers to the handshake, connect() resolves or rejects with one of its codes', async () => {
  let respond;
  const port = await plainServer(
    (socket) => void once(socket, 'data').then(([hello]) => respond(socket, hello)),
  );
  const peer = createPeer();
  const failure = fc
    .constantFrom('ERR_UNAUTHORIZED', 'ERR_TOO_MANY_SESSIONS', 'ERR_STOPPING', 5)
    .map((code) =>
      frameText(
        {
          'Interop-Rpc-Id': 'HELLO',
          'Content-Type': 'application/vnd.loopwire.error+json',
          'Interop-Error': 'no',
          'Loopwire-Fault': 'refused',
        },
        JSON.stringify({ message: 'no', code }),
      ),
    );
  const answer = fc.oneof(stray, failure, fc.constant(frameText({ 'Interop-Rpc-Id': 'HELLO' })));
  const outcomes = new Set();
  await check(
    150,
    fc.array(answer, { maxLength: 3 }),
    damage,
    fc.array(fc.nat(), { maxLength: 2 }),
    async (...input) => {
      const [answers, edits, cuts] = input;
      respond = (socket, hello) => {
        const [, id] = /Interop-Rpc-Id: (.*)/.exec(String(hello));
        return writeInPieces(
          socket.setNoDelay().resume(),
          damaged(answers.join('').replaceAll('HELLO', id), edits),
          cuts,
        );
      };
      const outcome = await peer.connect(port, { token }).then(
        (session) => session.closed.then(() => 'connected'),
        (error) => error.code,
      );
      assert.ok(['connected', 'ERR_CONNECT', 'ERR_UNAUTHORIZED', 'ERR_PROTOCOL'].includes(outcome), outcome);
      outcomes.add(outcome);
    },
  );
  assert.equal(outcomes.size, 4);
});

test.run();
