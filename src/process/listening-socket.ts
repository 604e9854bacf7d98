import type { Server, Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { noop } from '../../loops/internal.js';

/** Clients may connect faster than they can be accepted, so the wait for an empty queue is limited. It is real time. */
const EMPTY_WITHIN_MS = 250;

/**
 * Closes a server's port without resetting the connections that wait in the system's queue. Node accepts one
 * connection in each turn of the event loop, so under load that queue holds requests which were sent before the stop.
 */
export class ListeningSocket {
  readonly #server: Server;
  #acceptedInThisTurn = false;
  /** How many turns in a row, up to the last, have accepted a connection. */
  #busyTurns = 0;

  constructor(server: Server) {
    this.#server = server;
  }

  /** Call this for each connection. */
  noteAccepted(): void {
    if (!this.#acceptedInThisTurn && this.#busyTurns === 0) setImmediate(() => this.#endTurn());
    this.#acceptedInThisTurn = true;
  }

  /** Closes the port at once, unless connections are likely to be waiting. */
  async close(): Promise<void> {
    if (!this.#acceptedInThisTurn && this.#busyTurns < 2) return this.#closeNow();
    // They are served only after the close, or their clients would connect again and keep the queue full.
    const server = this.#server;
    const listeners = server.rawListeners('connection') as ((socket: Socket) => void)[];
    const accepted: Socket[] = [];
    const setAside = (socket: Socket): void => void accepted.push(socket.on('error', noop));
    server.removeAllListeners('connection').on('connection', setAside);
    const deadline = performance.now() + EMPTY_WITHIN_MS;
    // The first wait may end before the port has been looked at again.
    await nextTurn();
    for (let count = -1; count < accepted.length && performance.now() < deadline; await nextTurn()) {
      count = accepted.length;
    }
    this.#closeNow();
    server.off('connection', setAside);
    for (const listener of listeners) server.on('connection', listener);
    for (const socket of accepted) if (!socket.destroyed) server.emit('connection', socket);
  }

  #endTurn(): void {
    this.#busyTurns = this.#acceptedInThisTurn ? this.#busyTurns + 1 : 0;
    this.#acceptedInThisTurn = false;
    if (this.#busyTurns > 0) setImmediate(() => this.#endTurn());
  }

  /** Node's own `close()` would also cut the connections that it takes for idle, even with an answer half sent. */
  #closeNow(): void {
    const server = this.#server;
    if (!server.listening) return;
    const own = Object.getOwnPropertyDescriptor(server, 'closeIdleConnections');
    Object.defineProperty(server, 'closeIdleConnections', { value: noop, configurable: true });
    try {
      server.close();
    } finally {
      if (own) Object.defineProperty(server, 'closeIdleConnections', own);
      else Reflect.deleteProperty(server, 'closeIdleConnections');
    }
  }
}
