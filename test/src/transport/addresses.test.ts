import { join, relative } from 'node:path';
import { defineService, LoopGroup, Redirect, RpcClient, RpcRegistry, RpcServer, whenReady } from 'loopwire';
import { assert, defer, rejection, suite, tempDir } from '../../support/harness.js';
import { createPeer } from '../session/setup.js';
import { serve } from './setup.js';

const test = suite('addresses');
const read = (address) => new Redirect(address).address;

test('a bare host and port is TCP, and a bare path is a Unix socket', () => {
  for (const [given, meant] of [
    ['localhost:4000', 'tcp://localhost:4000'],
    [' 127.0.0.1:4000\n', 'tcp://127.0.0.1:4000'],
    ['[::1]:4000', 'tcp://[::1]:4000'],
    ['DB.example:80', 'tcp://db.example:80'],
    ['/run/app', 'unix:/run/app'],
    ['/run/app:80', 'unix:/run/app:80'],
    ['./app', `unix:${join(process.cwd(), 'app')}`],
    ['run/app', `unix:${join(process.cwd(), 'run/app')}`],
    ['app.sock', `unix:${join(process.cwd(), 'app.sock')}`],
  ])
    assert.equal(read(given), meant);
});

test('what could mean several things is refused, and a password is not shown', () => {
  for (const [given, hint] of [
    ['localhost', /Use tcp:\/\/host:port/],
    ['localhost:', /a host and a port/],
    [':4000', /a host and a port/],
    ['localhost:4000/api', /nothing more/],
    ['localhost:70000', /from 0 to 65535/],
    ['::1:4000', /in brackets/],
    ['tcp:4000', /Use tcp:\/\/host:port/],
    ['~/app.sock', /tilde/],
    ['me:hunter2@localhost:4000', /^"\.\.\.@localhost:4000".*token option/],
  ])
    assert.throws(() => read(given), { code: 'ERR_INVALID_ADDRESS', message: hint });
});

test('on Windows only a named pipe is a unix: address', () => {
  const platform = Object.getOwnPropertyDescriptor(process, 'platform');
  Object.defineProperty(process, 'platform', { value: 'win32' });
  defer(() => Object.defineProperty(process, 'platform', platform));
  for (const given of ['unix:\\\\.\\pipe\\app', '\\\\.\\pipe\\app'])
    assert.equal(read(given), 'unix:\\\\.\\pipe\\app');
  assert.throws(() => read('unix:/run/app.sock'), { message: /must be a named pipe/ });
});

test('peers, servers and clients all take the bare forms', async () => {
  const path = join(tempDir(), 's');
  const { address } = await serve(path);
  assert.equal(address, `unix:${path}`);
  assert.equal(await (await createPeer().connect(relative('.', path))).request('echo', 1), 1);

  const Job = defineService<any>('Job', ['run']);
  const server = new RpcServer(new RpcRegistry().registerRemoteObject(Job, { run: () => 2 }), '127.0.0.1:0');
  server.start();
  const client = new RpcClient((await server.address()).replace('tcp://', ''));
  defer(() => client.close().then(() => server.stop()));
  assert.equal(await client.createProxy(Job).run(), 2);
});

test('a server is ready when it listens, also after a restart, and holds nobody back', async () => {
  const path = join(tempDir(), 's');
  const [server, later] = [new RpcServer(new RpcRegistry(), path), createPeer()];
  const group = new LoopGroup([server, later]);
  defer(() => group.stop());
  for (let round = 0; round < 2; round++) {
    group.start();
    assert.equal(server.status().ready, false);
    const wasListening = new Promise((resolve) =>
      later.state$.subscribe((state) => state === 'running' && resolve(server.status().ready)),
    );
    await whenReady(group);
    assert.equal(await wasListening, false);
    await createPeer().connect(path);
    await group.stop();
  }
  const doomed = new RpcServer(new RpcRegistry(), join(path, 'no/s'));
  doomed.start();
  const [error] = await Promise.all([rejection(whenReady(doomed)), rejection(doomed.join())]);
  assert.match(`${error.message} ${error.cause?.message}`, /does not exist/);
});

test.run();
