import { randomBytes } from 'node:crypto';
import { IpcPeer, jsonSerializer, Message, v8Serializer } from 'loopwire';
import { assert, rejection, suite } from '../../support/harness.js';
import { connect } from '../session/setup.js';

const test = suite('serializers and compression');
const shouting = {
  contentType: 'text/x-shout',
  encode: (value) => value.toUpperCase(),
  decode: (body) => body.toString().toLowerCase(),
};

/** `wire.there` and `wire.back` collect the bytes. */
function echoing(nearOptions, farOptions = nearOptions) {
  const sides = connect(nearOptions, farOptions);
  const wire = { there: '', back: '' };
  for (const way of ['there', 'back'])
    sides[way].on('data', (chunk) => (wire[way] += chunk.toString('latin1')));
  sides.server.onRequest('echo', (value) => value);
  return { ...sides, wire };
}

test('v8Serializer keeps Date, Map, BigInt, typed arrays and cycles', async () => {
  const { client, server } = echoing({ serializer: v8Serializer });
  const value = { at: new Date(0), map: new Map([[1n, new Set('a')]]), floats: new Float64Array([0.5]) };
  value.self = value;
  for (const sent of [value, value.floats, Buffer.from('a'), undefined, NaN])
    assert.deepEqual(await client.request('echo', sent), sent);
  server.onRequest('now', () => new Date(5));
  assert.deepEqual(await client.request('now'), new Date(5));
  assert.equal((await rejection(client.request('echo', { run() {} }))).code, 'ERR_ENCODE');
});

test('v8Serializer is accepted only where it is configured', async () => {
  const { client } = echoing({ serializer: v8Serializer }, {});
  assert.match((await rejection(client.request('echo', 1))).message, /not configured with v8Serializer/);
});

test("a user's own serializer is used both ways, and a reply uses its request's", async () => {
  const both = echoing({ serializer: shouting });
  assert.equal(await both.client.request('echo', 'hi'), 'hi');
  for (const bytes of Object.values(both.wire)) assert.match(bytes, /text\/x-shout\n.*\n\nHI\n$/);
  const mixed = echoing({}, { serializer: shouting });
  assert.equal(await mixed.client.request('echo', 'Hi'), 'Hi');
  assert.match(mixed.wire.back, /application\/json/);
});

test('a serializer that is incomplete or misbehaves fails with a clear error', async () => {
  assert.throws(() => new IpcPeer({ serializer: JSON }), /must have contentType, encode\(\) and decode\(\)/);
  const { client } = echoing({ serializer: { ...shouting, encode: () => 5 } });
  assert.match((await rejection(client.request('echo', 'a'))).message, /gave 5 in place of text or bytes/);
  const broken = echoing({ serializer: { ...shouting, decode: () => assert.fail('no ears') } });
  assert.match((await rejection(broken.client.request('echo', 'a'))).message, /Cannot decode .*no ears/);
  assert.deepEqual(jsonSerializer.decode(Buffer.from('\ufeff[1]')), [1]);
});

test('bytes go as they are, and a body is read by its Content-Type', async () => {
  const { client, server } = echoing({});
  for (const bytes of [
    new Uint8Array([1, 2]),
    new Uint8Array([1, 2]).buffer,
    new DataView(Uint8Array.of(0, 1, 2).buffer, 1),
  ])
    assert.deepEqual(await client.request('echo', bytes), Buffer.from([1, 2]));
  assert.equal(await client.request('echo', '<p>', { headers: { 'Content-Type': 'text/html' } }), '<p>');
  server.onRequest(
    'raw',
    ([type, body]) => new Message({ 'Content-Type': type ?? undefined }, Buffer.from(body, 'latin1')),
  );
  assert.deepEqual(await client.request('raw', ['application/problem+json', '[1]']), [1]);
  assert.equal(await client.request('raw', ['application/json', ' \n']), undefined);
  assert.deepEqual(await client.request('raw', ['image/png', 'a']), Buffer.from('a'));
  assert.deepEqual(await client.request('raw', [null, '\xff']), Buffer.from([255]));
});

test('gzip is used for large bodies that it makes smaller, and any peer reads it', async () => {
  const { client, wire } = echoing({ compress: 'gzip' }, {});
  for (const value of ['small', randomBytes(5000)])
    assert.deepEqual(await client.request('echo', value), value);
  assert.doesNotMatch(wire.there, /Content-Encoding/);
  wire.there = '';
  for (const value of ['é'.repeat(50_000), Buffer.alloc(100_000)])
    assert.deepEqual(await client.request('echo', value), value);
  assert.ok(wire.there.length < 5000, `${wire.there.length} bytes were sent`);
  assert.doesNotMatch(wire.back, /Content-Encoding/);
});

test('the size limit holds before compression, and a body that is not gzip fails alone', async () => {
  const { client } = echoing({ compress: 'gzip', limits: { messageBytes: 10_000 } });
  assert.equal((await rejection(client.request('echo', Buffer.alloc(10_001)))).code, 'ERR_MESSAGE_TOO_LARGE');
  const headers = { 'Content-Encoding': 'gzip' };
  assert.equal((await rejection(client.request('echo', 'plain', { headers }))).code, 'ERR_DECODE');
  assert.deepEqual(await client.request('echo', Buffer.alloc(10_000)), Buffer.alloc(10_000));
});

test.run();
