import type { Socket } from 'node:net';
import type { Cancellation, Clock } from '../../loops/index.js';
import { noop, REQUEST, Token } from '../../loops/internal.js';
import type { OwnedSession } from '../session/sending/callee.js';
import { type Heartbeat, untilSilent } from '../session/heartbeat.js';

/** Ends a session over a socket once the other side gives no sign of life. The pings end with `stop` or the socket. */
export function startHeartbeat(
  session: Pick<OwnedSession, 'link' | 'ping' | 'abort'>,
  heartbeat: Heartbeat,
  clock: Clock,
  stop: Cancellation,
): void {
  const socket = session.link.readable as Socket;
  const signal = new Token();
  const unsubscribe = stop.subscribe(() => signal[REQUEST]());
  socket.on('close', () => (unsubscribe(), signal[REQUEST]()));
  // A session that awaits a reply reads on past a full inbox, so one that has stopped reading sends no ping.
  const ping: OwnedSession['ping'] = async (...args) => socket.isPaused() || session.ping(...args);
  untilSilent({ ping }, heartbeat, { signal, clock, unref: true }).then(
    (error) => session.abort(error),
    noop,
  );
}
