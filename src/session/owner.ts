import type { Clock } from '../../loops/index.js';
import type { Connection } from './connection.js';
import type { Handlers } from './handler-table.js';
import type { ClassTable } from './message-classes.js';
import type { Pump } from '../peer/pump.js';

/** A peer, as its connections see it. */
export interface Host {
  readonly clock: Clock;
  readonly isUnref: boolean;
  readonly pump: Pump;
  readonly classes: ClassTable;
  readonly requestHandlers: Handlers;
  readonly eventHandlers: Handlers;
  /** An error that the peer survives. One that a caller has seen as well is not printed. */
  report(error: unknown, isHandled?: boolean): void;
  onClosed(connection: Connection): void;
}
