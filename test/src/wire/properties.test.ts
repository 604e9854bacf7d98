// These drive the decoders directly: a session for each of so many cases would take minutes.
import fc from 'fast-check';
import { interopFraming, streamIpcFraming } from 'loopwire';
import { assert, suite } from '../../support/harness.js';
import { byteByByte, decode, LIMITS, packed } from './decoding.js';

const test = suite('decoder properties');
const check = (numRuns, ...parts) =>
  fc.assert(fc.property(...parts), {
    seed: Number(process.env.SEED ?? 1),
    numRuns: numRuns * Number(process.env.RUNS ?? 1),
  });
const maybe = (arbitrary) => fc.option(arbitrary, { nil: undefined });
const textOf = (...units) => fc.string({ unit: fc.constantFrom(...units), minLength: 1, maxLength: 6 });

const word = textOf('a', 'Z', '7', ':', '.', 'é', '😀', 'a b');
const awkward = textOf('\n', '\r\n', 'x', 'é', '😀', 'Content-Length: 1\n', 'Interop-Rpc-Id: 1\n');
const content = fc.oneof(
  fc.record({ type: fc.constant('application/json'), body: fc.json({ maxDepth: 1 }) }),
  fc.record({ type: maybe(fc.constant('text/plain; charset=utf-8')), body: awkward }),
  fc.record({ type: fc.constant('a/b'), body: fc.uint8Array({ maxLength: 20 }).map(Buffer.from) }),
);
const frame = fc
  .tuple(
    maybe(word),
    maybe(word),
    content,
    maybe(fc.array(fc.tuple(fc.constant('Colour'), word), { minLength: 1, maxLength: 2 })),
  )
  .map(([name, id, { type, body }, extra]) => ({ name, id, type, extra, body }));
const encode = (framing, frames) =>
  Buffer.concat(
    frames.flatMap((one) => framing.encode({ ...one, header() {} }, LIMITS)).map((part) => Buffer.from(part)),
  );

for (const framing of [interopFraming, streamIpcFraming]) {
  test(`${framing.name}: a stream split at every offset gives the messages that were sent`, () => {
    check(60, fc.array(frame, { maxLength: 3 }), fc.boolean(), (sent, isStrict) => {
      const bytes = encode(framing, sent);
      const frames = sent.map((one) => ({ ...one, body: Buffer.from(one.body).toString('latin1') }));
      const expected = { frames, text: '', failure: undefined };
      assert.deepEqual(decode(byteByByte(bytes), { framing, isStrict }), expected);
      for (let at = 0; at < bytes.length; at++)
        assert.deepEqual(
          decode([bytes.subarray(0, at), bytes.subarray(at)], { framing, isStrict }),
          expected,
        );
    });
  });

  test(`${framing.name}: damaged input gives frames or a ProtocolError, however it is cut`, () => {
    const damage = fc.array(fc.tuple(fc.nat(), fc.nat(3), fc.uint8Array({ maxLength: 3 })), { maxLength: 4 });
    check(1000, fc.array(frame, { maxLength: 3 }), damage, fc.boolean(), (sent, edits, isStrict) => {
      let bytes = encode(framing, sent);
      for (const [place, removed, added] of edits) {
        const at = place % (bytes.length + 1);
        bytes = Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + removed)]);
      }
      assert.deepEqual(
        decode([bytes], { framing, isStrict }),
        decode(byteByByte(bytes), { framing, isStrict }),
      );
    });
  });
}

test('the fast path agrees with the general parser, also on near misses and at the limits', () => {
  // One byte at a time never shows the fast path a whole frame.
  const piece = fc.oneof(
    frame.map((one) => encode(interopFraming, [{ ...one, extra: undefined }])),
    fc
      .tuple(frame, word)
      .map(([one, request]) => encode(interopFraming, [{ ...one, extra: [['Loopwire-Request', request]] }])),
    fc
      .constantFrom(
        ...[
          '\n',
          '\r\n',
          '\ufeff',
          'x',
          'é',
          'text\n',
          'Warning: x\n',
          'Interop-Rpc-Class: a\n',
          'Interop-Rpc-Id: \n',
        ],
        ...[
          'Content-Type: application/json\n',
          'Content-Length: 0\n\n',
          'Content-Length: 01\n\n',
          'Content-Length: 2\n\n',
        ],
      )
      .map((text) => Buffer.from(text)),
  );
  const limits = fc.record({
    messageBytes: fc.constantFrom(1, 8, 4096),
    headerBytes: fc.constantFrom(60, 1024, 1024),
  });
  check(3000, fc.array(piece, { maxLength: 6 }), limits, fc.boolean(), (pieces, limits, isStrict) => {
    const bytes = Buffer.concat(pieces);
    const general = decode(byteByByte(bytes), { limits, isStrict });
    assert.deepEqual(decode([bytes], { limits, isStrict }), general);
    assert.deepEqual(decode(pieces, { limits, isStrict }), general);
  });
});

test('the fast encoder agrees with the general one, also on bad names and at the limits', () => {
  const limits = fc.record({
    messageBytes: fc.integer({ min: 1, max: 60 }),
    headerBytes: fc.integer({ min: 60, max: 500 }),
  });
  check(3000, frame, word, fc.oneof(maybe(word), awkward), limits, (one, id, name, limits) => {
    const [fast, general] = [true, false].map((isIdOneLine) => {
      try {
        return interopFraming.encode({ ...one, id, name, isIdOneLine }, limits);
      } catch (error) {
        return error.message;
      }
    });
    assert.deepEqual(fast, general);
  });
});

test('a stream item is encoded as the general encoder would, also on bad names and at the limits', () => {
  const limits = fc.record({
    messageBytes: fc.integer({ min: 1, max: 60 }),
    headerBytes: fc.integer({ min: 60, max: 500 }),
  });
  const text = fc.oneof(word, word, awkward);
  check(500, text, text, fc.json({ maxDepth: 1 }), limits, (name, request, json, limits) => {
    // A body of bytes never takes the fast path.
    const [fast, general] = [json, Buffer.from(json)].map((body) => {
      const item = { name, type: 'application/json', extra: [['Loopwire-Request', request]], body };
      try {
        return [interopFraming.encode(item, limits)].flat().join('');
      } catch (error) {
        return error.message;
      }
    });
    assert.equal(fast, general);
  });
});

test('stream-ipc: JSON of any shape gives a well-formed frame or a ProtocolError', () => {
  const classes = ['Envelope\\RequestEnvelope', 'Envelope\\ResponseEnvelope', 'Message\\ErrorMessage', 'X'];
  const odd = fc.constantFrom(null, 1, 'a', '', [], {}, [['a', 'b']], [['a', 1]], [null]);
  const some = (model) => fc.record(model, { requiredKeys: [] });
  const fields = {
    __class: fc.oneof(odd, fc.constantFrom(...classes.map((name) => `StreamIpc\\${name}`))),
    __loopwire: fc.oneof(
      odd,
      some({ headers: odd, frame: some({ name: odd, type: odd, text: odd, base64: odd }) }),
    ),
    message: odd,
    errorMessage: odd,
  };
  const inner = fc.oneof(odd, some(fields));
  check(3000, fc.oneof(odd, some({ ...fields, id: odd, request: inner, response: inner })), (payload) => {
    const { frames, failure } = decode([packed(JSON.stringify(payload))], { framing: streamIpcFraming });
    assert.equal(frames.length, failure ? 0 : 1);
    for (const { name = '', id = '', type = '', extra = [] } of frames)
      for (const text of [name, id, type, ...extra.flat()]) assert.equal(typeof text, 'string');
  });
});

test.run();
