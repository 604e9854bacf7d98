import { SessionClosedError } from '../errors.js';
import type { Connection } from './connection.js';
import { failedReplyOf } from './remote-errors.js';
import type { Waiter } from './waiting-room.js';

/** Finds a connection for each call: among a pool's workers, a client's servers, or always the same. */
export interface Route {
  /** A connection that is up now. */
  pick(): Connection | undefined;
  /** For a call that `pick` had nothing for. */
  wait(waiter: Waiter): void;
  /** The connection turned a call away. Returns whether another may take it. */
  avoid(connection: Connection): boolean;
}

/** Whether a request failed because its connection is going away, and is known not to have run. */
export function wasTurnedAway(error: unknown): boolean {
  if (error instanceof SessionClosedError) return !error.written;
  return failedReplyOf(error)?.fault === 'refused' && (error as { code: unknown }).code === 'ERR_STOPPING';
}
