import type { Socket } from 'node:net';
import type { Link } from './link.js';
import { streamLink } from './stream-link.js';

/** After this much silence the system begins to check that the other machine is still there. */
const PROBE_AFTER_MS = 30_000;

/** A link over a socket that is connected and, where that is needed, authenticated. */
export function socketLink(socket: Socket, label: string, isAccepted: boolean): Link {
  // The session joins small writes itself, so Nagle's algorithm would only delay them.
  socket.setNoDelay(true).setKeepAlive(true, PROBE_AFTER_MS);
  return { ...streamLink(socket, socket), label, isAccepted };
}
