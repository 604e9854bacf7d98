import { gzipSync } from 'node:zlib';
import { assert, rejection, suite, tempDir, until } from '../../support/harness.js';
import { createPeer, rawSession, settled } from '../session/setup.js';
import { netcat, serve } from '../transport/setup.js';

const test = suite('reading frames');
const CLEAN =
  'Interop-Rpc-Class: echo\nInterop-Rpc-Id: 1\nContent-Type: application/json\nContent-Length: 10\n\n{"k":"é"}\n';
const ANSWER = 'Interop-Rpc-Id: 1\nContent-Type: application/json\nContent-Length: 10\n\n{"k":"é"}\n';
const UNCOUNTED = `${CLEAN.replace('Content-Length: 10\n', '')}\n`;
const crlf = (text) => text.replaceAll('\n', '\r\n');
const request = (headers, body) =>
  Buffer.concat([
    Buffer.from(`Interop-Rpc-Class: echo\nInterop-Rpc-Id: 1\n${headers}\nContent-Length: ${body.length}\n\n`),
    body,
    Buffer.from('\n'),
  ]);

async function exchange(address, typed) {
  const nc = await netcat(address);
  nc.socket.end(typed);
  return (await nc.ended).replace(/Interop-Rpc-Class: loopwire.goodbye\n.*/s, '');
}

test('frames as people type them give the same answers as clean ones', async () => {
  const { address } = await serve();
  const spellings = {
    clean: CLEAN,
    CRLF: crlf(CLEAN),
    'lower case': CLEAN.toLowerCase(),
    'upper case': CLEAN.replace(/^[\w-]+:|application\/json/gm, (part) => part.toUpperCase()),
    'no space': CLEAN.replaceAll(': ', ':'),
    'extra space': CLEAN.replace(/: (.*)/g, ':  \t$1 '),
    'no length': UNCOUNTED,
    'no length and CRLF': crlf(UNCOUNTED),
    'a length given twice alike': `Content-Length: 10\n${CLEAN}`,
    charset: CLEAN.replace('json', 'json; charset=utf-8'),
    'a mark at the start': `\ufeff${CLEAN}`,
    'a mark in the body': UNCOUNTED.replace('{', '\ufeff{'),
    ...Object.fromEntries(
      [1, 2, 3].map((n) => [`${n} spare lines`, '\n'.repeat(n) + CLEAN + '\r\n'.repeat(n)]),
    ),
    'spaces on blank lines': ` \n${CLEAN.replace('\n\n', '\n \t\n')}  \r\n`,
    'a spare line before a header of its own': `\nColour: red\n${CLEAN}`,
  };
  for (const [what, typed] of Object.entries(spellings))
    assert.equal(await exchange(address, typed + typed), ANSWER + ANSWER, what);
});

test('input that ends inside a frame is told what is missing', async () => {
  const { address, calls } = await serve();
  for (const [typed, gap] of [
    [CLEAN.slice(0, -1), /before the line end that follows its body/],
    [UNCOUNTED.slice(0, -1), /before the blank line that follows its body/],
    ['Interop-Rpc-Class: echo\n', /before the blank line that ends its headers/],
    [CLEAN.replaceAll('\n', '\r'), /not in CR alone/],
  ])
    assert.match(await exchange(address, typed), gap);
  assert.deepEqual(calls, []);
});

test('a body is read in its declared charset, or refused by name', async () => {
  const { address } = await serve();
  const json = (charset, body) =>
    exchange(address, request(`Content-Type: application/json${charset}`, body));
  const value = '{"k":"é"}';
  assert.equal(await json('; charset=ISO-8859-1', Buffer.from(value, 'latin1')), ANSWER);
  assert.equal(await json(';charset="utf-16"', Buffer.from(`\ufeff${value}`, 'utf16le')), ANSWER);
  assert.equal(await json('; charset=utf-16', Buffer.from(`\ufeff${value}`, 'utf16le').swap16()), ANSWER);
  assert.match(await json('; charset=windows-1252', Buffer.from('"\x80"', 'latin1')), /"€"/);
  assert.match(await json('; charset=klingon', Buffer.from(value)), /Interop-Error: .*charset "klingon"/);
  assert.match(await json('', Buffer.from(value, 'latin1')), /Interop-Error: .*not UTF-8/);
  assert.match(
    await exchange(address, request('Content-Encoding: br', Buffer.from(value))),
    /"br" is not supported/,
  );
});

test('a malformed frame closes that one session at once, with its reason, and runs no handler', async () => {
  const { peer, address, calls } = await serve(`unix:${tempDir()}/s`, { limits: { messageBytes: 100_000 } });
  const bystander = await createPeer().connect(address);
  const withLength = (length) => `Interop-Rpc-Class: echo\nInterop-Rpc-Id: 1\nContent-Length: ${length}\n\n`;
  for (const [sent, reason] of [
    ...['-1', 'ten', '1e3', '0x10', '1.0', ''].map((length) => [
      withLength(length),
      /must be a count of bytes/,
    ]),
    [withLength('1\nContent-Length: 2'), /given twice, as 1 and as 2/],
    [withLength(100_001), /over limits.messageBytes of 100000/],
    [withLength('9'.repeat(400)), /over limits.messageBytes/],
    [`${withLength(1)}too long\n`, /does not end after its Content-Length of 1/],
    [`Interop-Rpc-Class: echo\n\n${'x'.repeat(100_100)}`, /over limits.messageBytes/],
    [`Interop-Rpc-Class: echo\n\n${'x\n'.repeat(50_100)}`, /over limits.messageBytes/],
    [`Interop-Rpc-Class: ${'x'.repeat(70_000)}`, /longer than limits.headerBytes/],
    ['Colour: red\n'.repeat(6000), /longer than limits.headerBytes/],
    [request('Content-Encoding: gzip', gzipSync(Buffer.alloc(20_000_000))), /inflates to more than/],
    [`POST / HTTP/1.1\r\nHost: localhost\r\n\r\n${CLEAN}`, /looks like HTTP/],
    [Buffer.from([0, 1, 2]), /got the byte 0x00/],
    [Buffer.from([0xf3, 0x4a]), /looks like stream-ipc/],
    [Buffer.from(`\ufeff${CLEAN}`, 'utf16le'), /looks like UTF-16/],
  ]) {
    const nc = await netcat(address);
    nc.socket.write(sent);
    assert.match(await nc.ended, reason);
    await until(() => peer.errors.length > 0);
    assert.equal(peer.errors.pop().name, 'ProtocolError');
  }
  assert.deepEqual(calls, []);
  assert.equal(await bystander.request('echo', 1), 1);
});

/** The events and the text that a session makes of a child's output. */
async function hear(...chunks) {
  const { session, input } = rawSession();
  const heard = { events: [], text: '' };
  session.onMessage((value, { message }) => void heard.events.push([message.name, value]));
  session.output$.subscribe(({ text }) => (heard.text += text));
  for (const chunk of chunks) input.write(chunk);
  input.end();
  return { ...(await session.closed), ...heard };
}

const TICK = 'Interop-Rpc-Class: tick\nContent-Type: application/json\nContent-Length: 1\n\n1\n';

test('whatever a child prints around its frames is text, and no frame is lost', async () => {
  for (const text of [
    'Welcome to worker 1.0\n\nType help for help.\n',
    'Loading... ',
    '\u001b[2K\r50% é',
    'Warning: deprecated\n',
    'Warning: deprecated\nNotice: x\n\n',
    'Content-Type: text/html\n',
    'Content-Type: text/html\n\n<p>hello</p>\n',
    'Content-Length: unknown\n\n',
    'the header Interop-Rpc-Class: other\n',
    'sent Content-Length: 120\n',
    '< Content-Length: 120\n< Server: x\n',
    'HTTP/1.1 200 OK\r\nContent-Type: text/plain\r\nServer: x\r\n\r\n',
    'HTTP/1.1 200 OK\r\nServer: x\r\nContent-Length: 5\r\n\r\nhello',
    'Content-Length: 120\n',
    'Content-Type: text/html\nContent-Length: 120\nServer: x\n',
    'é'.repeat(100_000),
    `${'x'.repeat(100_000)}\n`,
  ]) {
    const whole = Buffer.from(text + TICK + text + TICK + text);
    const size = Math.ceil(whole.length / 37);
    const pieces = Array.from({ length: 37 }, (_, n) => whole.subarray(n * size, (n + 1) * size));
    const expected = {
      events: [
        ['tick', 1],
        ['tick', 1],
      ],
      text: text.repeat(3),
    };
    assert.deepEqual(await hear(whole), expected, text.slice(0, 50));
    assert.deepEqual(await hear(...pieces), expected, text.slice(0, 50));
  }
});

test("a child's frame may begin with a header of its own, and output that ends inside one is an error", async () => {
  const { session, input } = rawSession();
  session.output$.subscribe();
  input.write(`Ticks: 5\n${TICK}`);
  assert.equal(
    await new Promise((resolve) => session.onMessage((_, { headers }) => resolve(headers.get('ticks')))),
    '5',
  );
  assert.match((await hear(TICK.slice(0, -2))).error.message, /ended inside a frame, after 0 of its 1 bytes/);
  assert.match((await hear('Interop-Rpc-Class: tick\n')).error.message, /ended inside a frame/);
});

test('the replies of other implementations are understood, and their answers to events ignored', async () => {
  const { peer, session, input, written } = rawSession({ idGenerator: () => 'a1' });
  const events = [];
  session.onMessage((value) => void events.push(value));
  const ask = (reply) => {
    const answer = session.request('ask');
    input.write(Buffer.from(reply, 'latin1'));
    return answer;
  };
  const ID = 'Interop-Rpc-Id: a1\n';
  assert.deepEqual(await ask(`Content-Type: application/json\nContent-Length: 8\n${ID}\n{"k":1}\n\n`), {
    k: 1,
  });
  assert.deepEqual(
    await ask(`Content-Type: application/octet-stream\nContent-Length: 6\n${ID}\n\0\n\n\r\n\xff\n`),
    Buffer.from([0, 10, 10, 13, 10, 255]),
  );
  assert.equal(await ask(`Content-Length: 10\n${ID}\nplain text\n`), 'plain text');
  assert.equal(await ask(`Interop-Rpc-Class: ask\n${ID}\n\n`), undefined);
  assert.equal(await ask(`Interop-Rpc-Id: \n\n\n\n\n${TICK}${ID}\n\n`), undefined);
  const error = await rejection(ask(`Interop-Error: disk full\nInterop-Error: gave up\n${ID}\n\n`));
  assert.equal(error.message, 'disk full; gave up');
  await settled();
  assert.deepEqual([events, peer.errors, written().includes('Error')], [[1], [], false]);
});

test.run();
