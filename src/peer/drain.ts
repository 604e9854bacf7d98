import type { Cancellation } from '../../loops/index.js';
import type { Connection } from '../session/connection.js';
import type { Pump } from './pump.js';

/** Lets a stopping peer's work finish, then closes its sessions. When the grace has `expired`, cuts both short. */
export async function drain(pump: Pump, expired: Cancellation): Promise<void> {
  const { connections } = pump;
  expired.subscribe((reason) => {
    for (const connection of connections) connection.expire(reason);
    pump.onChange();
  });
  const untilAll = (isDone: (connection: Connection) => boolean): Promise<void> =>
    pump.until(() => expired.isRequested() || [...connections].every(isDone));

  await untilAll((connection) => !connection.hasRequests);
  // Events cannot be refused and may never cease, so sessions stay open only for those that have come by now.
  const backlogs = new Map([...connections].map((connection) => [connection, connection.watchBacklog()]));
  await untilAll((connection) => backlogs.get(connection)!() && !connection.hasRequests);
  for (const connection of connections) void connection.close();
  await pump.until(() => connections.size === 0);
}
