import { once } from 'node:events';
import { createServer } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { IpcPeer, Message } from 'loopwire';
import { assert, defer, pathOf, suite, until } from '../../support/harness.js';
import { fails, launch, output, socket } from './support.js';

const test = suite('loopwire call with a streamed reply');

async function listen(handlers) {
  const peer = new IpcPeer();
  defer(() => peer.stop({ grace: 0 }));
  for (const [name, handler] of Object.entries(handlers)) peer.onRequest(name, handler);
  return (await peer.listen(socket())).address;
}

const typed = (type, body) => new Message({ 'Content-Type': type }, body);
const streamOf = (...items) =>
  async function* () {
    yield* items;
  };

test('items come one a line, bytes are joined, and a failure follows the items before it', async () => {
  const address = await listen({
    rows: streamOf(
      { a: 1 },
      'two\nlines',
      typed('application/json', '[\r\n12345678901234567890\n]'),
      undefined,
      5,
    ),
    text: streamOf(...['a', 'b\n', 'c'].map((line) => typed('text/plain', line))),
    plain: () => typed('text/plain', 'no line end'),
    file: streamOf(Buffer.from('ab'), Buffer.from('cd')),
    none: streamOf(),
    async *broken() {
      yield 1;
      throw new Error('disk gone');
    },
  });
  const call = (...words) => output(['call', address, ...words]);
  const [broken, ...printed] = await Promise.all([
    fails(['call', address, 'broken'], 1, /disk gone/),
    ...['rows', 'text', 'plain', 'file', 'none'].map((name) => call(name)),
    call('file', '--json'),
  ]);
  assert.equal(broken.stdout, '1\n');
  assert.deepEqual(printed, [
    '{"a":1}\n"two\\nlines"\n[12345678901234567890]\n\n5\n',
    'a\nb\nc\n',
    'no line end',
    'abcd',
    '',
    '{"base64":"YWI="}\n{"base64":"Y2Q="}\n',
  ]);
});

test('a reader that stops holds the producer back, and one that leaves ends it', async () => {
  let [made, hasEnded] = [0, false];
  const address = await listen({
    async *endless() {
      try {
        for (;;) yield `${++made}`.padEnd(1000);
      } finally {
        hasEnded = true;
      }
    },
  });
  const run = launch(['call', address, 'endless']);
  run.child.stdout.pause();
  const isStill = async () => {
    const before = made;
    await sleep(300);
    return made > 0 && made === before;
  };
  await until(isStill);
  assert.ok(made < 2500, `${made} items were made for a reader that took none`);

  run.child.stdout.resume();
  await until(() => run.stdout.length > 5_000_000);
  run.child.stdout.destroy();
  const numbers = run.stdout
    .split('\n')
    .slice(0, -1)
    .map((line) => Number(JSON.parse(line)));
  assert.ok(numbers.every((number, index) => number === index + 1));
  assert.deepEqual([await run.ended, run.stderr], [0, '']);
  await until(() => hasEnded);
});

test('{} from a peer without streams is a reply, and a stream that is cut off is a failure', async () => {
  const address = socket();
  const json = 'Content-Type: application/json\nContent-Length: 2\n\n{}\n';
  const server = createServer((client) =>
    client
      .on('error', () => {})
      .on('data', (chunk) => {
        const id = /Interop-Rpc-Id: (.*)\n/.exec(chunk)?.[1];
        if (!id) return;
        if (chunk.includes('plain')) client.write(`Interop-Rpc-Id: ${id}\n${json}`);
        else client.end(`Interop-Rpc-Class: loopwire.item\nLoopwire-Request: ${id}\n${json}`);
      }),
  );
  await once(server.listen(pathOf(address)), 'listening');
  defer(() => server.close());
  const [plain, cut] = await Promise.all([
    output(['call', address, 'plain']),
    fails(['call', address, 'cut'], 1, /closed/),
  ]);
  assert.deepEqual([plain, cut.stdout], ['{}\n', '{}\n']);
});

test.run();
