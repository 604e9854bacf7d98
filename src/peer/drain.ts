import type { Cancellation } from '../../loops/index.js';
import type { Connection } from '../session/connection.js';
import type { Pump } from './pump.js';

/** Lets a stopping peer's work finish, then closes its sessions. When the grace has `expired`, cuts both short. */
export async function drain(pump: Pump, expired: Cancellation): Promise<void> {
  const { connections } = pump;
  expired.subscribe((reason) => {
    for (const { work, closing } of connections) {
      closing.abort();
      work.cancelAll(reason);
    }
    pump.onChange();
  });
  const untilAll = (isDone: (connection: Connection) => boolean): Promise<void> =>
    pump.until(() => expired.isRequested() || [...connections].every(isDone));

  await untilAll(hasNoRequests);
  // Events cannot be refused and may never cease, so sessions stay open only for those that have come by now.
  const backlogs = new Map([...connections].map((connection) => [connection, watchBacklog(connection)]));
  await untilAll((connection) => backlogs.get(connection)!() && hasNoRequests(connection));
  for (const { closing } of connections) void closing.request();
  await pump.until(() => connections.size === 0);
}

/** In either direction. */
function hasNoRequests({ calls, inbox, work }: Connection): boolean {
  return calls.size === 0 && work.requests === 0 && !inbox.hasRequests;
}

/** Gives a function that tells whether all that has come so far has been handled. */
function watchBacklog({ inbox, work }: Connection): () => boolean {
  const last = inbox.taken + inbox.length;
  let haveEnded = inbox.length === 0 ? work.watchRunning() : undefined;
  return () => inbox.taken >= last && (haveEnded ??= work.watchRunning())();
}
