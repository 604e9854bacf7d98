import type { Socket } from 'node:net';
import type { Cancellation, Clock } from '../../loops/index.js';
import { noop, REQUEST, Token } from '../../loops/internal.js';
import type { OwnedSession } from '../session/sending/callee.js';
import { type Heartbeat, untilSilent } from '../session/timing/heartbeat.js';

/** Ends a session over a socket once the other side gives no sign of life. The pings end with `stop` or the socket. */
export function startHeartbeat(
  session: Pick<OwnedSession, 'link' | 'silence' | 'abort'>,
  heartbeat: Heartbeat,
  clock: Clock,
  stop: Cancellation,
): void {
  const socket = session.link.readable as Socket;
  const signal = new Token();
  const unsubscribe = stop.subscribe(() => signal[REQUEST]());
  socket.on('close', () => {
    unsubscribe();
    signal[REQUEST]();
  });
  untilSilent(session.silence, heartbeat, { signal, clock, unref: true }).then(
    (error) => session.abort(error),
    noop,
  );
}
