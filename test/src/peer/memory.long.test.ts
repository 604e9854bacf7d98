// Each server here is a process of its own with a heap of 128 MiB, and with default limits.
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { Message } from 'loopwire';
import { assert, suite, tempDir, until } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { createPeer } from '../session/setup.js';
import { netcat } from '../transport/setup.js';

const test = suite('a listener with a small heap');
const MIB = 2 ** 20;
const PING = new Message({ 'Interop-Rpc-Class': 'loopwire.ping' });

async function startServer(mode = 'flowing') {
  const args = [fixture(import.meta.url, 'capped-server'), mode, join(tempDir(), 's')];
  const run = runNode(['--max-old-space-size=128', ...args], { cwd: tempDir() });
  const [address] = await run.printed(/unix:.*(?=\n)/);
  const bystander = await createPeer().connect(address, { timeout: '1m' });
  const peakMib = async () => (run.child.kill('SIGUSR2'), Number((await run.printed(/peak (\d+)/))[1]));
  return { run, address, bystander, peakMib };
}

/** Writes `chunk` again and again, until the server has taken `maxBytes`, has closed, or answers pings without taking more. */
async function flood({ address, bystander }, chunk, maxBytes) {
  const { socket } = await netcat(address);
  socket.pause();
  for (let sent = 0, idle = 0; sent < maxBytes && idle < 20 && !socket.destroyed; idle++) {
    for (; !socket.writableNeedDrain && sent < maxBytes && !socket.destroyed; idle = 0, sent += chunk.length)
      socket.write(chunk);
    await bystander.call(PING);
  }
  return socket;
}

test('JSON that would fill the heap fails alone, however it is nested, packed or labelled', async () => {
  const { bystander, address } = await startServer();
  const nest = (depth) => '['.repeat(depth) + ']'.repeat(depth);
  const json = { 'Interop-Rpc-Class': 'count', 'Content-Type': 'application/json' };
  for (const [headers, body, reason] of [
    [{}, nest(6e6), /limits.jsonDepth of 10000/],
    [{ 'Content-Encoding': 'gzip' }, gzipSync(nest(6e6)), /limits.jsonDepth/],
    [{ 'Content-Type': 'a/b+json' }, `[${Array(600).fill(nest(9000))}]`, /half of the receiver's heap/],
    [{}, `[${'{},'.repeat(4e6)}{}]`, /half of the receiver's heap/],
  ]) {
    const reply = await bystander.call(new Message({ ...json, ...headers }, body));
    assert.match(reply.headers.get('Interop-Error'), reason);
  }
  const failure = { 'Interop-Error': 'x', 'Content-Type': 'application/vnd.loopwire.error+json' };
  const other = await createPeer().connect(address);
  await other.send(new Message(failure, nest(6e6)));
  const rows = Array.from({ length: 100_000 }, (_, id) => ({ id, name: `row ${id}`, tags: ['a'] }));
  assert.equal(await other.request('count', rows), rows.length);
});

test('messages that cost far more than their length cannot fill the heap of a paused peer', async () => {
  const server = await startServer('paused');
  const frame = (headers) => `Interop-Rpc-Class: note\n${headers}Content-Length: 0\n\n\n`;
  const ignored = `Interop-Rpc-Id: late\nContent-Length: 60000\n\n${'x'.repeat(60_000)}\n`;
  const kept = 'Interop-Rpc-Class: a name that is a slice\nContent-Length: 0\n\n\n';
  await flood(server, Buffer.from(frame('a:\n'.repeat(12_000))), 64 * MIB);
  await server.run.printed(/ERR_PROTOCOL/);
  for (const text of [frame('a:\n'.repeat(1900)).repeat(10), kept + ignored]) {
    const socket = await flood(server, Buffer.from(text), 400 * MIB);
    assert.ok(socket.bytesWritten < 100 * MIB, `It took ${socket.bytesWritten} bytes`);
    assert.equal(socket.destroyed, false);
  }
  await server.bystander.call(PING);
});

test('a client that asks and never reads cannot fill the heap', async () => {
  const server = await startServer();
  const request =
    'Interop-Rpc-Class: text\nInterop-Rpc-Id: 1\nContent-Type: application/json\nContent-Length: 4\n\n9000\n';
  // All at once, since pings pass a backlog and so do not show that the server has stopped reading.
  (await netcat(server.address)).socket.pause().write(request.repeat(100_000));
  await server.run.printed(/ERR_LISTENER_FULL/);
  assert.equal(await server.bystander.request('text', 3), 'xxx');
});

test('uploaded items that cost far more than their length cannot fill the heap', async () => {
  const { run, address, bystander } = await startServer();
  const ignored = `Interop-Rpc-Id: late\nContent-Length: 60000\n\n${'x'.repeat(60_000)}\n`;
  for (const [headers, after] of [
    ['', ignored],
    ['a:\n'.repeat(1900), ''],
  ]) {
    const nc = await netcat(address);
    const send = (text) => new Promise((resolve) => nc.socket.write(text, resolve));
    for (let id = 0; id < 10 && !nc.socket.destroyed; id++) {
      nc.text = '';
      await send(`Interop-Rpc-Class: hoard\nInterop-Rpc-Id: ${id}\nContent-Encoding: loopwire-upload\n\n\n`);
      await until(() => nc.text.includes('Loopwire-Stream: 1024') || nc.socket.destroyed);
      const head = `Interop-Rpc-Class: loopwire.item\nContent-Type: application/json\nLoopwire-Request: ${id}\n`;
      await send(`${head}${headers}Content-Length: 1\n\n1\n${after}`.repeat(500));
    }
    assert.equal(await bystander.request('count', [1]), 1);
  }
  await run.printed(/ERR_LISTENER_FULL\nERR_LISTENER_FULL/);
});

test('sixteen half-sent frames of 62 MiB are held to the budget of 512 MiB', async () => {
  const { run, address, bystander, peakMib } = await startServer();
  const body = Buffer.alloc(62 * MIB);
  const clients = [];
  for (let count = 0; count < 16; count++) {
    const { socket } = await netcat(address);
    clients.push(socket);
    socket.write(`Interop-Rpc-Class: note\nContent-Length: ${63 * MIB}\n\n`);
    await new Promise((resolve) => socket.write(body, resolve));
    assert.equal(await bystander.request('count', [1]), 1);
  }
  await until(() => clients.filter((socket) => socket.destroyed).length >= 8);
  assert.equal(run.stdout.match(/ERR_LISTENER_FULL/g).length, 8);
  const peak = await peakMib();
  assert.ok(peak < 800, `It took ${peak} MiB`);
});

test.run();
