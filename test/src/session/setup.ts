import { PassThrough } from 'node:stream';
import { setImmediate as turn } from 'node:timers/promises';
import { IpcPeer } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { defer } from '../../support/harness.js';
import { fixture } from '../../support/processes.js';

/** A peer that is stopped when the test ends. `errors` collects its error events. */
export function createPeer(options = {}) {
  const peer = new IpcPeer(options);
  const errors = [];
  peer.events$.subscribe((event) => event.type === 'error' && errors.push(event.error));
  defer(async () => {
    const stopped = peer.stop();
    let isStopped = false;
    void stopped.then(
      () => (isStopped = true),
      () => (isStopped = true),
    );
    // On a virtual clock the grace passes only when it is told to.
    while (options['clock'] && !isStopped) await options['clock'].advance('500ms');
    await stopped;
  });
  return Object.assign(peer, { errors });
}

/** Two peers on one virtual clock, joined by in-memory streams. `client` is `near`'s session, `server` is `far`'s. */
export function connect(nearOptions = {}, farOptions = {}) {
  const clock = new VirtualClock();
  const [there, back] = [new PassThrough(), new PassThrough()];
  const [near, far] = [createPeer({ clock, ...nearOptions }), createPeer({ clock, ...farOptions })];
  const [client, server] = [near.createStreamSession(back, there), far.createStreamSession(there, back)];
  return { clock, near, far, client, server, there, back };
}

/** A session whose other side is the test itself: it writes to `input` and reads `written()`. */
export function rawSession(options = {}) {
  const clock = new VirtualClock();
  const [input, output] = [new PassThrough(), new PassThrough()];
  const chunks = [];
  output.on('data', (chunk) => chunks.push(String(chunk)));
  const peer = createPeer({ clock, ...options });
  return {
    clock,
    peer,
    session: peer.createStreamSession(input, output),
    input,
    chunks,
    written: () => chunks.join(''),
  };
}

/** A session with a real child that runs fixtures/worker. `output` collects what it prints. */
export function spawnWorker(args = [], options = {}) {
  const peer = createPeer(options);
  const session = peer.createProcessSession(process.execPath, [fixture(import.meta.url, 'worker'), ...args]);
  const output = { stdout: '', stderr: '' };
  session.output$.subscribe(({ source, text }) => (output[source] += text));
  return { peer, session, output };
}

/** Lets in-memory streams carry everything that they are going to. */
export async function settled() {
  for (let count = 0; count < 8; count++) await turn();
}

/** A promise with a `resolve` of its own. */
export function gate() {
  let resolve;
  return Object.assign(new Promise((done) => (resolve = done)), { resolve });
}

export const cancelled = ({ cancellation }) => new Promise((resolve) => cancellation.subscribe(resolve));

/** An event as it is on the wire. */
export const event = (name, body = 'x') =>
  `Interop-Rpc-Class: ${name}\nContent-Length: ${body.length}\n\n${body}\n`;

/** A stream that takes everything. */
export const sink = () => new PassThrough().resume();
