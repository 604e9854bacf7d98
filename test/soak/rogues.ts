import { connect } from 'node:net';
import { delay, IpcPeer, PeriodicLoop, race } from 'loopwire';
import { download, serveStreams, upload } from './streams.js';

const MIB = 2 ** 20;
const frame = (headers, body = '') => `${headers}Content-Length: ${body.length}\n\n${body}\n`;
const request = (name, body, more = '') =>
  frame(`Interop-Rpc-Class: ${name}\nInterop-Rpc-Id: r\nContent-Type: application/json\n${more}`, body);
const HELLO = frame('Interop-Rpc-Class: loopwire.ping\nLoopwire-Token: soak\n');
/** Far longer than any of the listener's timeouts. */
const PATIENCE_MS = 15_000;
const PADDING = 'x'.repeat(3 * MIB);

/** What each kind of client sends. None of them reads, and the listener must get rid of each by itself. */
const ROGUES = {
  'says nothing': () => '',
  'stalls in a frame': (hello) => `${hello}Interop-Rpc-Class: note\nContent-Length: ${4 * MIB}\n\n${PADDING}`,
  'stalls between frames': (hello) => hello,
  'stalls in a stream': (hello) =>
    hello + request('rows', '{"id":0,"count":1e9}', 'Loopwire-Stream: 999999 999999999\n'),
  'stalls in an upload': (hello) => hello + request('sum', '', 'Content-Encoding: loopwire-upload\n'),
  'floods with events': (hello) => hello + frame('Interop-Rpc-Class: note\n', 'x'.repeat(100)).repeat(10_000),
  'floods with requests': (hello) => hello + request('text', '100000').repeat(200),
  'floods with headers': (hello) => hello + frame(`Interop-Rpc-Class: note\n${'a:\n'.repeat(12_000)}`),
  'floods with brackets': (hello) => hello + request('text', '['.repeat(MIB)),
};

/** The errors that a listener may report of such clients. */
export const ROGUE_CODES = [
  'ERR_PROTOCOL',
  'ERR_TIMEOUT',
  'ERR_LISTENER_FULL',
  'ERR_TOO_MANY_SESSIONS',
  'ERR_UNAUTHORIZED',
];

/** A listener with tight limits, a stream of clients that misbehave, and one that behaves and must never notice them. */
export async function besiegedListener(path, ledger, random) {
  const peer = new IpcPeer({ name: 'besieged', grace: '500ms' });
  peer.onRequest('echo', (id) => (ledger.ran(id), id));
  peer.onRequest('text', (length: number) => 'x'.repeat(length));
  peer.onMessage('note', () => {});
  serveStreams(peer);
  const { address } = await peer.listen(path, {
    token: 'soak',
    handshakeTimeout: '500ms',
    maxSessions: 12,
    maxBufferedBytes: 8 * MIB,
    frameTimeout: '700ms',
    heartbeat: { interval: '300ms', timeout: '2s' },
  });
  const friend = new IpcPeer({ name: 'friend' });
  const session = await friend.connect(address, { token: 'soak' });

  /** What ends each rogue that has a session, by the number that it gave. */
  const named = new Map();
  peer.onMessage('name', (number, context) => named.get(Number(number))?.(context.session.closed));
  let rogues = 0;

  const strike = async () => {
    const [kind, script] = Object.entries(ROGUES)[random(Object.keys(ROGUES).length)];
    const [number, vanishesAfter] = [++rogues, random(3) === 0 ? random(50) : undefined];
    const socket = connect(path).on('error', () => {});
    const wait = (ms) => (signal) => delay(ms, { signal });
    // One that does not read cannot see its session end, so the listener's side tells.
    let closed;
    named.set(number, (promise) => (closed = promise));
    socket.write(script(HELLO + frame('Interop-Rpc-Class: name\n', String(number))));
    ledger.count(`rogue: ${vanishesAfter === undefined ? kind : 'vanishes'}`);
    const options = { signal: attacker.cancellation };
    try {
      await delay(vanishesAfter ?? 2000, options);
      if (vanishesAfter !== undefined) socket.destroy();
      if (closed && !(await race([closed, wait(PATIENCE_MS)], options)))
        ledger.fault(`a rogue that ${kind} kept its session`);
    } catch (error) {
      if (!options.signal.isRequested()) throw error;
    } finally {
      named.delete(number);
      socket.destroy();
    }
  };
  const attacker = new PeriodicLoop(() => void strike(), 'rogues', '150ms');
  const calls = () =>
    Promise.all([
      ledger.track('friend', [], (id) => session.request('echo', id)),
      ledger.track('friend stream', [], (id) => download(session, id)),
      ledger.track('friend upload', [], (id) => upload(session, id)),
    ]);
  return { peer, loops: [peer, friend, attacker, new PeriodicLoop(calls, 'friendly caller', '20ms')] };
}
