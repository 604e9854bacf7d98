import { Readable, Writable } from 'node:stream';
import type { MessagePort, Worker } from 'node:worker_threads';
import { LoopwireError } from '../../loops/index.js';
import { invalidArgument, messageOf, show } from '../../loops/internal.js';
import type { SessionEnd } from '../errors.js';
import { keepAlive, type Link } from './link.js';

/** A port queues without limit, so a sender waits while this many bytes have not been acknowledged. */
const WINDOW = 256 * 1024;
/** A receiver acknowledges once it has taken this many bytes, which saves a message for each small chunk. */
const ACKNOWLEDGE_FROM = WINDOW / 4;

/**
 * A message on the port. Text or bytes are data, a number acknowledges that much data, and `null` ends the sender's
 * output. Messages without this property are the user's own, and are ignored.
 */
interface Packet {
  readonly loopwire: string | Uint8Array | number | null;
}

const taken = new WeakSet<object>();

/** A link over a worker thread or a port. Destroying the link terminates the thread or closes the port. */
export function portLink(port: Worker | MessagePort): Link {
  if (typeof port?.postMessage !== 'function' || typeof port.on !== 'function') {
    const hint = port === null ? ' In the main thread parentPort is null.' : '';
    throw invalidArgument(`A port session takes a Worker or a MessagePort, not ${show(port)}.${hint}`);
  }
  if (taken.has(port))
    throw new LoopwireError(
      'ERR_PORT_TAKEN',
      'A port can have only one session. Make a MessageChannel for another.',
    );
  taken.add(port);
  const { readable, writable, onGone } = streamsOver(port);
  const common = { readable, writable, isStrict: true, isKin: true, lingers: true };
  const keepPortAlive = (isOn: boolean): void => keepAlive(isOn, port);
  if (!('terminate' in port)) {
    port.once('close', onGone);
    const destroy = (): void => {
      port.close();
      readable.destroy();
    };
    return { ...common, label: 'the other end of the port', keepAlive: keepPortAlive, destroy };
  }
  const { threadId } = port;
  const exit = exitOf(port);
  void exit.then(onGone);
  return {
    ...common,
    label: 'the worker thread' + (threadId < 0 ? '' : ` ${threadId}`),
    threadId: threadId < 0 ? undefined : threadId,
    exit,
    keepAlive: keepPortAlive,
    async destroy() {
      await Promise.all([port.terminate(), exit]);
    },
  };
}

function exitOf(worker: Worker): Promise<SessionEnd> {
  if (worker.threadId < 0)
    return Promise.resolve({
      error: new LoopwireError('ERR_SPAWN', 'The worker thread has already exited.'),
    });
  return new Promise((resolve) => {
    let error: Error | undefined;
    worker.on('error', (thrown: unknown) => {
      error ??= thrown instanceof Error ? thrown : new Error(messageOf(thrown), { cause: thrown });
    });
    worker.once('exit', (exitCode) => resolve(error ? { error, exitCode } : { exitCode }));
  });
}

/** Makes a pair of byte streams out of a port's messages. Call `onGone` when the other end no longer exists. */
function streamsOver(port: Worker | MessagePort): {
  readable: Readable;
  writable: Writable;
  onGone: () => void;
} {
  const post = (loopwire: Packet['loopwire'], transfer?: ArrayBuffer[]): void =>
    port.postMessage({ loopwire }, transfer);
  let [unacknowledged, owed, hasEnded] = [0, 0, false];
  let finishWrite: (() => void) | undefined;

  const acknowledge = (): void => {
    if (owed < ACKNOWLEDGE_FROM) return;
    post(owed);
    owed = 0;
  };
  const readable = new Readable({ read: acknowledge });
  const writable = new Writable({
    decodeStrings: false,
    write(chunk: string | Buffer, _, done) {
      // The bytes are copied first, because posting a view would clone the whole ArrayBuffer behind it.
      const data = typeof chunk === 'string' ? chunk : new Uint8Array(chunk);
      post(data, typeof data === 'string' ? undefined : [data.buffer]);
      unacknowledged += chunk.length;
      if (unacknowledged < WINDOW) done();
      else finishWrite = done;
    },
    final(done) {
      post(null);
      done();
    },
  });
  const endInput = (): void => {
    if (hasEnded) return;
    hasEnded = true;
    readable.push(null);
  };

  port.on('message', (packet: Partial<Packet> | null | undefined) => {
    const content = packet?.loopwire;
    if (content === null) return endInput();
    if (typeof content === 'number') {
      unacknowledged -= content;
      const done = finishWrite;
      if (unacknowledged >= WINDOW) return;
      finishWrite = undefined;
      return done?.();
    }
    if (hasEnded || (typeof content !== 'string' && !(content instanceof Uint8Array))) return;
    owed += content.length;
    if (readable.push(content)) acknowledge();
  });
  const onGone = (): void => {
    endInput();
    writable.destroy();
  };
  return { readable, writable, onGone };
}
