import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import fc from 'fast-check';
import {
  Message,
  PossiblyProcessedCallError,
  Redirect,
  RedirectCountExceededError,
  RetriesCountExceededError,
  RpcServer,
  SessionClosedError,
  TimeoutError,
  UnprocessedCallError,
} from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, defer, pathOf, rejection, suite, tempDir, until } from '../../support/harness.js';
import { fixture, runNode } from '../../support/processes.js';
import { createPeer, gate } from '../session/setup.js';
import { selfSigned } from '../transport/certificates.js';
import { createClient, Job, registryOf, serve } from './setup.js';

const test = suite('clients and servers');

const socketIn = (directory, name) => `unix:${join(directory, name)}`;
const redirectTo = (address) => () => Promise.reject(new Redirect(address()));

async function spawnServer(address, log) {
  const run = runNode([fixture(import.meta.url, 'server'), address, log]);
  await run.printed(/\n/);
  return run;
}

test('a client connects on first use, and spreads calls over the servers that are up', async () => {
  const servers = [await serve(() => 'a'), await serve(() => 'b')];
  const { job } = createClient([servers[0].at, socketIn(tempDir(), 'dead'), servers[1].at]);
  assert.deepEqual(
    servers.map((server) => server.sessions.length),
    [0, 0],
  );
  const seen = new Set();
  await until(async () => seen.add(await job.run()).size === 2);
  const names = await Promise.all(Array.from({ length: 100 }, () => job.run()));
  assert.equal(names.filter((name) => name === 'a').length, 50);
  assert.deepEqual(
    servers.map((server) => server.sessions.length),
    [1, 1],
  );
});

test('a refused connection did not run, and the client finds the server once it is there', async () => {
  const address = socketIn(tempDir(), 'later');
  const error = await rejection(createClient(address, { retries: 2 }).job.run());
  assert.deepEqual([error.constructor, error.cause.code], [RetriesCountExceededError, 'ERR_CONNECT']);
  assert.match(error.message, /Job.run did not run in 3 tries/);
  const late = await rejection(createClient(address, { timeout: 30 }).job.run());
  assert.deepEqual([late.constructor, late.cause.constructor], [UnprocessedCallError, TimeoutError]);

  const { job } = createClient(address);
  const early = job.run();
  const server = await serve(() => 'up', address);
  assert.equal(await early, 'up');
  await server.stop();
  server.start();
  assert.equal(await job.run(), 'up');
});

test('a frozen server is passed over after one timeout, until it answers again', async () => {
  const [clock, directory] = [new VirtualClock(), tempDir()];
  const address = socketIn(directory, 'frozen');
  const { child } = await spawnServer(address, join(directory, 'log'));
  const { job } = createClient([address, (await serve(() => 'other')).at], { clock, timeout: '1s' });
  const seen = new Set();
  await until(async () => seen.add(await job.run('frozen')).size === 2);
  child.kill('SIGSTOP');
  defer(() => child.kill('SIGCONT'));
  const calls = [1, 2].map(() => job.run('frozen').catch((error) => error.code));
  assert.equal(await Promise.race(calls), 'other');
  await clock.advance('1s');
  assert.ok((await Promise.all(calls)).includes('ERR_CALL_POSSIBLY_PROCESSED'));
  assert.deepEqual(await Promise.all([1, 2, 3, 4].map(() => job.run('frozen'))), Array(4).fill('other'));
  child.kill('SIGCONT');
  await until(async () => (await job.run('frozen')) === 'frozen');
});

test('a wrong or missing token did not run', async () => {
  const server = await serve(() => 'in', 0, { token: 'right' });
  assert.equal(await createClient(server.at, { token: 'right' }).job.run(), 'in');
  for (const token of ['wrong', undefined]) {
    const error = await rejection(createClient(server.at, { token }).job.run());
    assert.equal(error.constructor, UnprocessedCallError);
    assert.match(error.message, /token/);
  }
});

test('a server killed in mid-call may have run it, so the call is not repeated', async () => {
  const directory = tempDir();
  const [address, log] = [socketIn(directory, 'a'), join(directory, 'log')];
  await spawnServer(address, log);
  const error = await rejection(createClient(address).job.other());
  assert.deepEqual(
    [error.constructor, error.cause.constructor],
    [PossiblyProcessedCallError, SessionClosedError],
  );
  assert.equal(readFileSync(log, 'utf8'), 'other\n');
});

test('a redirect is cached for its method, and dropped when the target fails', async () => {
  let target = await serve(() => 'first target');
  let asked = 0;
  const front = await serve(redirectTo(() => (asked++, target.at)));
  const { job } = createClient(front.at);
  assert.deepEqual([await job.run(), await job.run(), asked], ['first target', 'first target', 1]);
  assert.deepEqual([await job.other(), asked], ['first target', 2]);
  const old = target;
  target = await serve(() => 'second target');
  await old.stop();
  assert.deepEqual([await job.run(), await job.run(), asked], ['second target', 'second target', 3]);
});

test('a redirect cycle ends at the limit', async () => {
  let hops = 0;
  const a = await serve(redirectTo(() => (hops++, b.at)));
  const b = await serve(redirectTo(() => (hops++, a.at)));
  assert.ok((await rejection(createClient(a.at).job.run())) instanceof RedirectCountExceededError);
  assert.equal(hops, 11);
});

test('a redirect never leads from the network to a Unix socket, and a malformed one is not followed', async () => {
  const local = await serve(() => 'local', socketIn(tempDir(), 's'));
  const front = await serve(redirectTo(() => local.at));
  for (const target of [front.at, await createPeer().connect(front.at)]) {
    assert.match(
      (await rejection(createClient(target).job.run())).message,
      /did not run.*network to a Unix socket/,
    );
  }
  assert.equal(local.sessions.length, 0);
  const nearby = await serve(
    redirectTo(() => local.at),
    socketIn(tempDir(), 's'),
  );
  assert.equal(await createClient(nearby.at).job.run(), 'local');

  const headers = { 'Interop-Error': 'go', 'Loopwire-Fault': 'refused', 'Loopwire-Redirect': 'nowhere' };
  const odd = await serve(() => new Message(headers));
  assert.equal((await rejection(createClient(odd.at).job.run())).constructor, UnprocessedCallError);
});

test('a redirect never leads from TLS to plain TCP', async () => {
  const identity = selfSigned('server');
  const plain = await serve(assert.fail);
  const front = await serve(
    redirectTo(() => plain.at),
    'tls://127.0.0.1:0',
    { tls: identity },
  );
  const error = await rejection(createClient(front.at, { tls: { ca: identity.cert } }).job.run());
  assert.match(error.message, /did not run.*from TLS to plain TCP/);
  assert.equal(plain.sessions.length, 0);
});

test('a client keeps a bounded number of connections to redirect targets', async () => {
  const peer = createPeer();
  const addresses = [];
  for (let count = 0; count < 70; count++) addresses.push((await peer.listen(0)).address);
  registryOf(() => 'there').serve(peer);
  const client = createClient(socketIn(tempDir(), 'unused'));
  let tries = 0;
  client.intercept((_, next) => (tries++ % 2 ? next() : Promise.reject(new Redirect(addresses.pop()))));
  while (addresses.length > 0) assert.equal(await client.job.run(), 'there');
  await until(() => peer.sessions.length === 64);
});

test('a stopping server finishes its calls, and new ones succeed elsewhere', async () => {
  const [begun, finish] = [gate(), gate()];
  const stopping = await serve((isSlow) => (isSlow ? (begun.resolve(), finish) : 'stopping'));
  const address = socketIn(tempDir(), 'other');
  const { job } = createClient([stopping.at, address]);
  const slow = job.run(true);
  await begun;
  const stopped = stopping.stop();
  const others = Promise.all(Array.from({ length: 20 }, () => job.run(false)));
  await serve(() => 'other', address);
  assert.deepEqual(new Set(await others), new Set(['other']));
  finish.resolve('finished');
  assert.equal(await slow, 'finished');
  await stopped;
});

test('servers that stop and start in turn fail no call', async () => {
  const directory = tempDir();
  let runs = 0;
  const servers = [
    await serve(() => ++runs, socketIn(directory, 'a')),
    await serve(() => ++runs, socketIn(directory, 'b')),
  ];
  const { job } = createClient(servers.map((server) => server.at));
  let [calls, isOver] = [0, false];
  const callers = Array.from({ length: 8 }, async () => {
    while (!isOver) await (calls++, job.run());
  });
  for (const server of [...servers, ...servers, ...servers]) {
    await until(() => servers.every(({ sessions }) => sessions.length > 0));
    await server.stop();
    server.start();
  }
  isOver = true;
  await Promise.all(callers);
  assert.equal(runs, calls);
});

test('close() lets calls under way finish, and ends those that wait', async () => {
  const [begun, finish] = [gate(), gate()];
  const client = createClient((await serve(() => (begun.resolve(), finish))).at);
  const unconnected = createClient(socketIn(tempDir(), 'dead'));
  const [running, waiting] = [client.job.run(), rejection(unconnected.job.run())];
  await begun;
  const closed = Promise.all([client.close(), unconnected.close()]);
  for (const error of [await waiting, await rejection(client.job.run())])
    assert.match(error.message, /has been closed/);
  finish.resolve('done');
  assert.equal(await running, 'done');
  await closed;
});

test('an idle client does not keep the process alive, and a busy one does', async () => {
  const server = await serve(() => new Promise((resolve) => setTimeout(resolve, 50, 'answered')));
  const script = `
    import { defineService, RpcClient } from 'loopwire';
    const job = new RpcClient(process.argv[1]).createProxy(defineService('Job', ['run']));
    console.log(await job.run(), await job.run());`;
  const run = runNode(['--input-type=module', '-e', script, server.at]);
  assert.deepEqual([await run.ended, run.stdout], [0, 'answered answered\n']);
});

/** The port of a server that accepts clients and never answers them. */
async function silentServer() {
  const server = createServer((socket) => socket.resume().on('error', () => {})).listen(0, '127.0.0.1');
  defer(() => server.close());
  await once(server, 'listening');
  return server.address()['port'];
}

test('a server that never answers does not keep an idle client alive', async () => {
  const server = await serve(() => 'answered', 0, { token: 't' });
  const script = `
    import { defineService, RpcClient } from 'loopwire';
    const client = new RpcClient(process.argv.slice(1), { token: 't', connectTimeout: null });
    console.log(await client.createProxy(defineService('Job', ['run'])).run());`;
  const run = runNode([
    '--input-type=module',
    '-e',
    script,
    server.at,
    `tcp://127.0.0.1:${await silentServer()}`,
  ]);
  await until(() => run.isOver);
  assert.deepEqual([await run.ended, run.stdout], [0, 'answered\n']);
});

test('a server that never answers does not keep a waiting call from one that comes back', async () => {
  const address = socketIn(tempDir(), 'back');
  const first = createServer((socket) => socket.destroy()).listen(pathOf(address));
  const options = { token: 't', connectTimeout: null, timeout: '20s' };
  const result = createClient([await silentServer(), address], options).job.run();
  await once(first, 'connection');
  await once(first.close(), 'close');
  await serve(() => 'back', address, { token: 't' });
  assert.equal(await result, 'back');
});

test('a server that cannot listen fails, and says so once', async () => {
  const server = new RpcServer(registryOf(assert.fail), (await serve(assert.fail)).at);
  assert.equal((await rejection(server.address())).code, 'ERR_NOT_RUNNING');
  server.start();
  const error = await rejection(server.address());
  await until(() => server.state === 'failed');
  assert.equal(server.status().lastError, error);
});

test('across servers killed at seeded moments, no call runs twice and none called unprocessed ran', async () => {
  const CALLS = 10_000;
  const directory = tempDir();
  const log = join(directory, 'log');
  const addresses = ['a', 'b', 'c'].map((name) => socketIn(directory, name));
  const servers = addresses.map((address) => spawnServer(address, log));
  await Promise.all(servers);
  const draws = fc.sample(fc.tuple(fc.noBias(fc.nat(CALLS - 1)), fc.nat(2), fc.boolean()), {
    seed: 5,
    numRuns: 8,
  });
  const kills = new Map(
    draws.map(([at, index, isHard]) => [at, { index, signal: isHard ? 'SIGKILL' : 'SIGTERM' }]),
  );
  assert.ok(draws.some(([, , isHard]) => isHard));

  const job: any = createClient(addresses, { retries: 1 }).createProxy(Job);
  const outcomes = [];
  let next = 0;
  const caller = async () => {
    for (let id = next++; id < CALLS; id = next++) {
      const outcome = job.run(id).catch((error) => error);
      const kill = kills.get(id);
      if (kill) {
        servers[kill.index] = servers[kill.index].then(async (run) => {
          run.child.kill(kill.signal);
          await run.ended;
          return spawnServer(addresses[kill.index], log);
        });
      }
      outcomes[id] = await outcome;
    }
  };
  await Promise.all(Array.from({ length: 32 }, caller));
  await Promise.all(servers);

  const lines = readFileSync(log, 'utf8').trim().split('\n').map(Number);
  const ran = new Set(lines);
  assert.equal(ran.size, lines.length);
  for (let id = 0; id < CALLS; id++) {
    if (outcomes[id] instanceof UnprocessedCallError) assert.ok(!ran.has(id), `${id} ran`);
    else if (!(outcomes[id] instanceof PossiblyProcessedCallError))
      assert.deepEqual([outcomes[id], ran.has(id)], [id, true]);
  }
  assert.ok(ran.size > CALLS / 2 && outcomes.some((outcome) => outcome instanceof Error));
});

test.run();
