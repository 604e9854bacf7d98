import { Socket } from 'node:net';
import type { Readable, Writable } from 'node:stream';
import { invalidArgument } from '../../loops/internal.js';
import { keepAlive, type Link } from './link.js';

/** A link over streams, which it destroys at the end. If both are one duplex stream, that is treated as a socket. */
export function streamLink(readable: Readable, writable: Writable, stderr?: Readable): Link {
  if (typeof readable?.read !== 'function' || typeof writable?.write !== 'function') {
    throw invalidArgument('A stream session takes a Node Readable and a Node Writable, in that order.');
  }
  if (readable.readableEncoding) {
    throw invalidArgument('A stream session reads bytes: do not call setEncoding() on its readable.');
  }
  const isDuplex = (readable as unknown) === writable;
  // The output must stay open after the input has ended, so that the requests received can still be answered.
  if (isDuplex) Object.assign(readable, { allowHalfOpen: true });
  return {
    label: 'the other end of the stream',
    readable,
    writable,
    stderr,
    isStrict: isDuplex,
    isKin: false,
    lingers: isDuplex,
    isInMemory: !(writable instanceof Socket),
    keepAlive: (isOn) => keepAlive(isOn, readable, writable, stderr),
    destroy() {
      readable.destroy();
      stderr?.destroy();
      // An in-memory stream that has finished may still hold what its reader has not taken.
      if (!writable.writableFinished) writable.destroy();
    },
  };
}
