import { once } from 'node:events';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { IpcPeer, Message } from 'loopwire';
import { assert, defer, pathOf, suite, tempDir, until } from '../../support/harness.js';
import { fixture, isAlive } from '../../support/processes.js';
import { fails, launch, loopwire, onTerminal, output, socket } from './support.js';

const test = suite('loopwire call');
const CHILD = `'${process.execPath}' "${fixture(import.meta.url, 'child')}"`;
const BYTES = Buffer.from([0xff, 0x1b, 0x5b, 0x00, 0x0a, 0x0a, 0x80]);

async function listen(options = {}) {
  const peer = new IpcPeer(options);
  defer(() => peer.stop({ grace: 0 }));
  peer.onRequest('echo', (_, { message }) => new Message(message.headers, message.body));
  return { peer, address: (await peer.listen(socket())).address };
}

test('it sends JSON and headers, and prints progress apart from the reply', async () => {
  const { peer, address } = await listen({ compress: 'gzip' });
  peer.onRequest('add', async ([a, b], { progress, headers }) => {
    for (const step of ['half\x1b', undefined, { done: 1 }]) await progress(step);
    return { sum: a + b, tags: headers.getAll('tag') };
  });
  peer.onRequest('large', () => 'x'.repeat(5000));
  const [added, exact, large, empty] = await Promise.all([
    loopwire(['call', address, 'add', '[5, 7]', '--header', 'Tag: a:b', '-H', 'tag:c']),
    output(['call', address, 'echo', '-'], {
      input: Buffer.from('\ufeff12345678901234567890\r\n', 'utf16le'),
    }),
    output(['call', address, 'large']),
    output(['call', address, 'echo', '--json']),
  ]);
  assert.deepEqual(added, {
    code: 0,
    stdout: '{"sum":12,"tags":["a:b","c"]}\n',
    stderr: 'half\\u001b\n{"done":1}\n',
  });
  assert.deepEqual([exact, large, empty], ['12345678901234567890\n', `"${'x'.repeat(5000)}"\n`, 'null\n']);
});

test('bytes reach a pipe unchanged, and a terminal only as harmless text', async () => {
  const { address } = await listen();
  const args = ['call', address, 'echo', '-', '-H', 'Content-Type: image/png'];
  const path = join(tempDir(), 'out');
  const file = openSync(path, 'w');
  defer(() => closeSync(file));
  const [, shown, text, json] = await Promise.all([
    output(args, { input: BYTES, stdio: ['pipe', file, 'pipe'] }),
    output(args, { input: BYTES, ...onTerminal() }),
    output(args, { input: 'a\x1b[2J\r\n\tb', ...onTerminal() }),
    output([...args, '--json'], { input: BYTES }),
  ]);
  assert.deepEqual(readFileSync(path), BYTES);
  assert.match(shown, /^7 bytes that are not text \(ff1b5b000a0a80\)/);
  assert.deepEqual([text, JSON.parse(json)], ['a\\u001b[2J\n\tb\n', { base64: BYTES.toString('base64') }]);
});

test('it talks to a peer that knows only the protocol', async () => {
  const address = socket();
  const server = createServer((client) =>
    client.on('data', (chunk) => {
      const id = /Interop-Rpc-Id: .*\n/.exec(chunk)?.[0];
      if (id)
        client.write(
          chunk.includes('greet') ? `${id}\nhello\n\n` : `${id}Interop-Error: no\nInterop-Error: never\n\n\n`,
        );
    }),
  );
  await once(server.listen(pathOf(address)), 'listening');
  defer(() => server.close());
  const [greeting] = await Promise.all([
    output(['call', address, 'greet']),
    fails(['call', address, 'other'], 1, /: no; never\n/),
  ]);
  assert.equal(greeting, 'hello\n');
});

test('a timeout fails the command and cancels the handler', async () => {
  const { peer, address } = await listen();
  let isCancelled = false;
  peer.onRequest(
    'hang',
    (_, { cancellation }) =>
      new Promise((resolve) => cancellation.subscribe(() => resolve((isCancelled = true)))),
  );
  await fails(['call', address, 'hang', '--timeout', '500ms'], 1, /no reply .* within 500 ms.*--timeout/);
  await until(() => isCancelled);
});

test('--exec starts the peer without a shell, and leaves no child behind', async () => {
  const hanging = launch(['call', '--exec', CHILD, 'hang']);
  const [args, crashed] = await Promise.all([
    output(['call', '--exec', `${CHILD} a\\ b "c \\"d\\""'' '' $HOME;`, 'args']),
    loopwire(['call', '--exec', CHILD, 'crash'], onTerminal()),
    fails(['call', '--exec', join(tempDir(), 'absent'), 'args'], 1, /the command was not found/),
    until(() => hanging.stderr.includes('\n')),
  ]);
  assert.deepEqual(JSON.parse(args), ['a b', 'c "d"', '', '$HOME;']);
  assert.match(crashed.stderr, /^last \\u001b\[2Jwords\nloopwire: .* exited with code 3\n$/);
  hanging.child.kill('SIGINT');
  assert.equal(await hanging.ended, 130);
  assert.equal(isAlive(Number(/^pid (\d+)\n$/.exec(hanging.stderr)[1])), false);
});

test('a body, a header or a command that cannot be meant is wrong usage', async () => {
  const call = ['call', socket(), 'echo'];
  await Promise.all([
    fails([...call, '{a:1}'], 2, /"{a:1}" is not JSON.*double quotes/),
    fails([...call, '-'], 2, /not UTF-8.*Content-Type/, { input: BYTES }),
    fails([...call, '-H', 'Tag=1'], 2, /'Name: value'/),
    fails([...call, '-H', 'Tag: a\nb: c'], 2, /line break/),
    fails(['call', '--exec', `node 'x`, 'echo'], 2, /open quote/),
  ]);
});

test.run();
