import { PassThrough, Readable, Writable } from 'node:stream';
import { inspect } from 'node:util';
import { CancelledError, Message, MessageHeaders, MessagePipe, MessageReader, MessageWriter } from 'loopwire';
import { OutputBuffer } from 'loopwire/testing';
import { assert, rejection, suite } from '../../support/harness.js';
import { settled } from '../session/setup.js';

const test = suite('frames without RPC');
const text = (body) => new Message({}, body);
const readerOf = (bytes, options) => new MessageReader(Readable.from([Buffer.from(bytes)]), options);

async function all(source) {
  const messages = [];
  for await (const { headers, body } of source) messages.push([...headers, String(body)]);
  return messages;
}

test('headers keep their order, repeat, and ignore case', () => {
  const headers = new MessageHeaders({ A: [1, 'two'], b: 'x', c: undefined }).append('a', 3).set('B', 'y');
  assert.deepEqual(
    [headers.get('a'), headers.getAll('A'), headers.has('c')],
    ['1', ['1', 'two', '3'], false],
  );
  assert.equal(JSON.stringify(headers.delete('A')), '[["B","y"]]');
  assert.equal(inspect(headers), "[ [ 'B', 'y' ] ]");
  for (const bad of [() => new Message('A: b'), () => new Message({ A: {} }), () => new Message({}, 5)])
    assert.throws(bad, { code: 'ERR_INVALID_ARGUMENT' });
});

test('what a writer writes, a reader reads', async () => {
  const output = new OutputBuffer();
  const writer = new MessageWriter(output);
  await Promise.all([
    writer.write(new Message({ A: [1, 2], 'content-length': 99 }, 'é\n\n')),
    writer.write(new Message()),
  ]);
  assert.equal(await output.end(), 'A: 1\nA: 2\nContent-Length: 4\n\né\n\n\nContent-Length: 0\n\n\n');
  assert.deepEqual(await all(readerOf(await output.bytes())), [
    [['A', '1'], ['A', '2'], ['Content-Length', '4'], 'é\n\n'],
    [['Content-Length', '0'], ''],
  ]);
});

test('a reader follows the protocol to the letter', async () => {
  assert.deepEqual(await all(readerOf('A: b\r\n\r\none\r\ntwo\r\n\r\n\nContent-Type: a/b\n\n\n\n')), [
    [['A', 'b'], 'one\r\ntwo\r\n'],
    ['Content-Type: a/b\n'],
    [''],
  ]);
});

test('a reader gives the messages before a fault, and then the fault', async () => {
  const stream = new PassThrough();
  stream.write('\nfirst\n\n');
  const failing = new MessageReader(stream);
  await settled();
  stream.destroy(new Error('unplugged'));
  for (const [reader, reason] of [
    [failing, /unplugged/],
    [readerOf('\nfirst\n\nnot a header\n'), /Expected a header/],
    [readerOf('\nfirst\n\nA: b\n\ncut'), /ended inside a frame/],
    [readerOf('\nfirst\n\nContent-Length: 11\n\n', { limits: { messageBytes: 10 } }), /messageBytes of 10/],
  ]) {
    assert.equal(String((await reader.read()).body), 'first\n');
    assert.match((await rejection(reader.read())).message, reason);
  }
});

test('a reader reads no further than it is asked, and a break or a cancel loses nothing', async () => {
  const stream = new PassThrough();
  const reader = new MessageReader(stream);
  const controller = new AbortController();
  const cancelled = rejection(reader.read({ signal: controller.signal }));
  controller.abort();
  assert.ok((await cancelled) instanceof CancelledError);
  const writer = new MessageWriter(stream);
  let written = 0;
  const writing = (async () => {
    for (; written < 100; written++) await writer.write(text('x'.repeat(20_000)));
    stream.end();
  })();
  for await (const message of reader) if (message) break;
  await settled();
  assert.ok(written < 30, `${written} were written`);
  assert.equal((await all(reader)).length, 99);
  await writing;
});

test('a writer refuses a bad message whole, and rejects when its stream fails', async () => {
  const output = new OutputBuffer();
  const writer = new MessageWriter(output, { limits: { messageBytes: 2, headerBytes: 50 } });
  for (const [message, code] of [
    [new Message({ A: 'b\r\nC: d' }), 'ERR_INVALID_HEADER'],
    [new Message({ 'A b': 'c' }), 'ERR_INVALID_HEADER'],
    [new Message({ A: 'é'.repeat(20) }), 'ERR_MESSAGE_TOO_LARGE'],
    [text('abc'), 'ERR_MESSAGE_TOO_LARGE'],
    ['text', 'ERR_INVALID_ARGUMENT'],
  ])
    assert.equal((await rejection(writer.write(message))).code, code);
  assert.equal(await output.end(), '');
  const full = new MessageWriter(new Writable({ write: (_, __, done) => done(new Error('disk full')) }));
  for (const body of 'ab') assert.equal((await rejection(full.write(text(body)))).message, 'disk full');
  assert.throws(() => new MessageWriter({}), /takes a Node Writable/);
  assert.throws(() => new MessageReader(new PassThrough().setEncoding('utf8')), /without setEncoding/);
});

for (const capacity of [0, 2]) {
  test(`a pipe with room for ${capacity} makes further writes wait for reads`, async () => {
    const pipe = new MessagePipe(capacity);
    let done = 0;
    for (const body of 'abcd') void pipe.write(text(body)).then(() => done++);
    await settled();
    assert.equal(done, capacity);
    assert.equal(String((await pipe.read()).body), 'a');
    await settled();
    assert.equal(done, capacity + 1);
    pipe.close();
    assert.equal((await rejection(pipe.write(text('e')))).code, 'ERR_PIPE_CLOSED');
    assert.deepEqual([await all(pipe), done], [[['b'], ['c'], ['d']], 4]);
  });
}

test('a pipe serves waiting readers in turn, and bounds writers that do not wait', async () => {
  const pipe = new MessagePipe();
  const reads = [pipe.read(), pipe.read(), pipe.read()];
  const [a, b] = [text('a'), text('b')];
  await Promise.all([pipe.write(a), pipe.write(b)]);
  pipe.close();
  assert.deepEqual(await Promise.all(reads), [a, b, undefined]);

  const flooded = new MessagePipe();
  for (let count = 0; count < 10_000; count++) void flooded.write(a);
  assert.equal((await rejection(flooded.write(a))).code, 'ERR_PIPE_FULL');
  assert.throws(() => new MessagePipe(-1), /whole number/);
});

test.run();
