import { defineService, RpcClient, RpcRegistry, RpcServer } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert, defer, rejection, suite, until } from '../../support/harness.js';
import { createPeer, event, gate, settled } from '../session/setup.js';
import { netcat, plainServer, serve } from '../transport/setup.js';
import { relayTo } from './relay.js';

const test = suite('silent connections');
const heartbeat = { interval: '10s', timeout: '5s' };
const Job = defineService<any>('Job', ['run']);
const HALF_FRAME = 'Interop-Rpc-Class: echo\nInterop-Rpc-Id: 1\nContent-Length: 4\n\nab';

/** Moves the clock in steps, between which real sockets carry what they have. */
async function pass(clock, seconds) {
  for (let second = 0; second < seconds; second++) await clock.advance('1s').then(settled);
}

async function serveJob(run, options = {}) {
  const server = new RpcServer(new RpcRegistry().registerRemoteObject(Job, { run }), 0, options);
  server.start();
  defer(() => server.stop({ grace: 0 }));
  return { server, address: await server.address() };
}

function createClient(target, options = {}) {
  const clock = new VirtualClock();
  const client = new RpcClient(target, { clock, timeout: '2s', ...options });
  defer(async () => {
    const closed = client.close({ grace: 0 });
    await Promise.all([closed, clock.advance('1s')]);
  });
  return { clock, client, job: client.createProxy(Job) };
}

test('after a timeout and an unanswered ping, new calls get a new connection and old ones keep theirs', async () => {
  const { port, links } = await relayTo((await serveJob((value) => value)).address);
  const { clock, client, job } = createClient(port);
  assert.equal(await job.run(1), 1);
  links[0].silence();
  const [lost, patient] = [rejection(job.run(2)), client.createProxy(Job, { timeout: '1h' }).run(3)];
  await pass(clock, 3);
  assert.equal((await lost).code, 'ERR_CALL_POSSIBLY_PROCESSED');
  assert.deepEqual([await job.run(4), links.length], [4, 2]);
  links[0].pass();
  assert.equal(await patient, 3);
  await pass(clock, 1);
  await until(() => links[0].front.destroyed);
  assert.deepEqual([await job.run(5), links.length], [5, 2]);
});

test('a client that calls rarely dials again too', async () => {
  const { port, links } = await relayTo((await serveJob((value) => value)).address);
  const { clock, job } = createClient(port);
  await job.run(1);
  links[0].silence();
  await Promise.all([rejection(job.run(2)), pass(clock, 3)]);
  await clock.advance('1h');
  assert.equal(await job.run(3), 3);
});

test('a method that is only slow costs no connection', async () => {
  const end = gate();
  const { port, links } = await relayTo((await serveJob((isSlow) => (isSlow ? end : 'quick'))).address);
  defer(end.resolve);
  const { clock, job } = createClient(port);
  await job.run(false);
  const slow = rejection(job.run(true));
  await clock.advance('2s');
  await slow;
  // Its reply is behind that of the ping.
  await job.run(false);
  await pass(clock, 5);
  assert.deepEqual([await job.run(false), links.length], ['quick', 1]);
});

test('a server that accepts the new connection and answers nothing is still passed over', async () => {
  const sockets = [];
  const frozen = await plainServer((socket) => sockets.push(socket.resume()));
  const { clock, job } = createClient([frozen, (await serveJob(() => 'other')).address]);
  const early = [];
  await until(async () => (early.push(job.run().catch((error) => error.code)), sockets[0]?.bytesRead > 0));
  await pass(clock, 3);
  assert.ok((await Promise.all(early)).includes('ERR_CALL_POSSIBLY_PROCESSED'));
  await until(async () => (await job.run()) && sockets[1]?.bytesRead > 0);
  assert.deepEqual(await Promise.all([1, 2, 3, 4].map(() => job.run())), Array(4).fill('other'));
});

for (const side of ['connect', 'listen']) {
  test(`a heartbeat on ${side} leaves a quiet session open, and ends a silent one with its requests`, async () => {
    const clock = new VirtualClock();
    const [onConnect, onListen] = side === 'connect' ? [{ heartbeat }, {}] : [{}, { heartbeat }];
    const { peer, address } = await serve(0, onListen, { clock });
    const { port, links } = await relayTo(address);
    const near = await createPeer({ clock }).connect(port, onConnect);
    await near.request('echo');
    const [session] = side === 'connect' ? [near] : peer.sessions;
    for (let beat = 0; beat < 4; beat++) {
      const { bytesRead } = links[0].front;
      await clock.advance('10s');
      await until(() => links[0].front.bytesRead > bytesRead);
      await near.request('echo');
    }
    links[0].silence();
    const pending = rejection(session.request('echo', 1, { timeout: null }));
    await pass(clock, 15);
    assert.match((await session.closed).error.message, /no sign of life for 5/);
    assert.equal((await pending).cause.code, 'ERR_TIMEOUT');
  });
}

test('with a heartbeat, an idle client has a new connection before any call fails', async () => {
  const { port, links } = await relayTo((await serveJob((value) => value)).address);
  const { clock, job } = createClient(port, { heartbeat });
  await job.run(1);
  links[0].silence();
  await pass(clock, 16);
  assert.deepEqual([await job.run(2), links.length], [2, 2]);
});

test('a frame may trickle in for as long as it likes, but not stop for 60 s', async () => {
  const clock = new VirtualClock();
  const { peer, address } = await serve(0, {}, { clock });
  const [trickler, idler, ...stalled] = await Promise.all([1, 2, 3, 4].map(() => netcat(address)));
  const probe = await createPeer().connect(address);
  const arrived = () => probe.request('echo').then(settled);
  trickler.socket.write(HALF_FRAME);
  idler.socket.write(`${event('note')}\n`);
  stalled[0].socket.write(HALF_FRAME);
  stalled[1].socket.write('Interop-Rpc-Cl');
  await arrived();
  for (const rest of ['c', 'd', '\n']) {
    await clock.advance('59s');
    trickler.socket.write(rest);
    await arrived();
  }
  for (const { ended } of stalled) assert.match(await ended, /no new byte within the frameTimeout/);
  await until(() => trickler.text.includes('abcd'));
  await clock.advance('1h');
  assert.equal(peer.sessions.length, 3);
});

test('time in which the server does not read counts against no frame and no heartbeat', async () => {
  const clock = new VirtualClock();
  const options = { limits: { inboxMessages: 1 }, frameTimeout: '4s', heartbeat };
  const { peer, address, calls } = await serve(0, options, { clock, paused: true });
  const nc = await netcat(address);
  nc.socket.write(event('note') + HALF_FRAME);
  await (await createPeer().connect(address, { token: 'so that it pings' })).close();
  await clock.advance('1h');
  await peer.resume();
  await until(() => calls.length === 1);
  await clock.advance('3s');
  assert.equal(peer.sessions.length, 1);
  await clock.advance('2s');
  assert.match(await nc.ended, /frameTimeout/);
});

/** Blocks this process from the end of a turn, so that timers are due before any input is read. */
const stall = (ms) =>
  new Promise((resolve) =>
    setImmediate(() => resolve(Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms))),
  );
/** Runs `write` right before the stall, so that what it writes is waiting when the stall ends. */
const writeThenStall = (write) => (setImmediate(write), stall(350));

test('a stall of this process is not blamed on a client that has sent its token or the rest of its frame', async () => {
  const { peer, address } = await serve(0, { token: 't', handshakeTimeout: 300, frameTimeout: 300 });
  const nc = await netcat(address);
  await settled();
  await writeThenStall(() =>
    nc.socket.write(`Interop-Rpc-Class: loopwire.ping\nLoopwire-Token: t\n\n\n${HALF_FRAME}`),
  );
  await until(() => peer.sessions.length === 1 || nc.text);
  await settled();
  await writeThenStall(() => nc.socket.write('cd\n'));
  await until(() => nc.text);
  assert.match(nc.text, /^Interop-Rpc-Id: 1\n.*"abcd"/s);
});

test('a stall of this process is not blamed on a server that has answered its handshake or its heartbeat', async () => {
  const [twice, stalls] = [gate(), []];
  const port = await plainServer((socket) =>
    socket.on('data', (chunk) => {
      const [idLine] = /Interop-Rpc-Id: .*\n/.exec(String(chunk)) ?? [];
      if (stalls.length === 2) return twice.resolve('is still pinged');
      stalls.push(writeThenStall(() => socket.write(`${idLine}\n\n`)));
    }),
  );
  const options = { token: 't', connectTimeout: 300, heartbeat: { interval: 1, timeout: 300 }, grace: 0 };
  const session = await createPeer().connect(port, options);
  assert.equal(await Promise.race([twice, session.closed]), 'is still pinged');
  await session.close();
});

test.run();
