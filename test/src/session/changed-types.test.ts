import { v8Serializer } from 'loopwire';
import { assert, defer, suite } from '../../support/harness.js';
import { range } from '../pool/setup.js';
import { connect, settled } from './setup.js';

const test = suite('types that JSON changes');

function watched(options = {}) {
  const { client, server } = connect(options, options);
  const warnings = [];
  const printers = process.listeners('warning');
  process
    .removeAllListeners('warning')
    .on('warning', (warning) => warnings.push(`${warning['code']} ${warning.message}`));
  defer(() =>
    printers.reduce(
      (emitter, printer) => emitter.on('warning', printer),
      process.removeAllListeners('warning'),
    ),
  );
  server.onRequest(/^take/, (value) => JSON.stringify(value));
  return { client, server, warnings };
}

test('they arrive as they always did, with one warning for each name', async () => {
  const { client, server, warnings } = watched();
  server.onRequest('give', () => ({ rows: [{ tags: new Set([1]) }] }));
  for (const _ of range(2)) {
    assert.match(await client.request('take floats', new Float32Array([1.5])), /"Buffer"/);
    assert.equal(await client.request('take map', new Map([[1, 2]])), '{}');
    assert.deepEqual(await client.request('give'), { rows: [{ tags: {} }] });
    await client.request('take stream', { rows: [1].values() });
    await client.request('take bytes', { file: Buffer.from('x') });
  }
  await settled();
  assert.equal(warnings.length, 5);
  [
    /^LOOPWIRE_CHANGED_TYPE .*"take floats" is a Float32Array.*v8Serializer/,
    /^LOOPWIRE_CHANGED_TYPE .*"take map" is of the type Map.*v8Serializer/,
    /^LOOPWIRE_CHANGED_TYPE .*"give" has the type Set under the key "tags"/,
    /^LOOPWIRE_CHANGED_TYPE .*"take stream" .* under the key "rows".*whole value/,
    /^LOOPWIRE_NESTED_BYTES .*"take bytes" has bytes under the key "file"/,
  ].forEach((pattern, index) => assert.match(warnings[index], pattern));
});

test('many plain values cause no warning, and hide no later Map', async () => {
  const { client, warnings } = watched();
  const plain = [
    {},
    { empty: {}, date: new Date() },
    Buffer.from('x'),
    new ArrayBuffer(1),
    Object.assign(new Map(), { toJSON: () => ({}) }),
  ];
  await Promise.all(range(2000).map((n) => client.request('take many', plain[n % plain.length])));
  assert.deepEqual(warnings, []);
  await client.request('take many', new Map());
  await client.request('take another', [new Map()]);
  assert.equal(warnings.length, 2);
});

test('v8Serializer keeps them, and causes no warning', async () => {
  const { client, server, warnings } = watched({ serializer: v8Serializer });
  server.onRequest('echo', (value) => value);
  for (const value of [new Float32Array([1.5]), new Map([[1, new Set([2])]])])
    assert.deepEqual(await client.request('echo', value), value);
  assert.deepEqual(warnings, []);
});

test.run();
