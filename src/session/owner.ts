import type { Clock } from '../../loops/index.js';
import type { HandlerTable } from './receiving/handler-table.js';
import type { ClassTable } from './values/message-classes.js';
import type { Report } from './report.js';

/** A session's waiting requests and events, as the pump sees them. */
export interface Backlog {
  /** The session has come to the front of the pump's queue, and dispatches its oldest message. */
  takeTurn(): void;
  /** Dispatches as many as may begin. */
  dispatchWaiting(): void;
}

/** What a session needs of the pump, which decides for all sessions of a peer when handlers may begin. */
export interface SessionPump {
  /** The peer is paused or held. */
  readonly isBlocked: boolean;
  /** A message that comes now need not wait for any that came before it. */
  readonly isFlowing: boolean;
  /** The peer is stopping. */
  readonly isDraining: boolean;
  /** A handler is running in some session of the peer. */
  readonly isWorking: boolean;
  /** Input has been read, so the event loop has just turned. */
  onInput(): void;
  /** Whether another handler may begin now. If not, the pump is letting other work run, and comes back to its queue. */
  hasTime(): boolean;
  /** Gives a session a place in the queue, for one message. */
  enqueue(backlog: Backlog): void;
  /** A message is being given to its handlers. Returns whether earlier output has waited too long and must go first. */
  onDispatch(): boolean;
  /** A request's handler has returned a promise. */
  onAsyncHandler(): void;
  /** Something has happened that a drain or a `tick()` may be waiting for. */
  onChange(): void;
  inNextTurn(callback: () => void): void;
}

/** A peer, as its sessions see it. */
export interface SessionOwner {
  readonly clock: Clock;
  readonly isUnref: boolean;
  readonly pump: SessionPump;
  readonly classes: ClassTable;
  readonly requestHandlers: HandlerTable;
  readonly eventHandlers: HandlerTable;
  readonly report: Report;
}
