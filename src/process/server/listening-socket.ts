import type { Server as HttpServer } from 'node:http';
import type { Http2Session } from 'node:http2';
import type { Server, Socket } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { noop } from '../../../loops/internal.js';
import { intercept } from './intercept.js';

/** The length of the system's queue that Node asks for by default. */
const DEFAULT_BACKLOG = 511;

/**
 * Closes a server's port without resetting the connections that wait in the system's queue. Node accepts one
 * connection in each turn of the event loop, so under load that queue holds requests which were sent before the stop.
 */
export class ListeningSocket {
  readonly #server: Server;
  readonly #backlog: number;
  #acceptedInThisTurn = false;
  /** Whether the queue may hold more: no turn has gone by without a new connection since the last was accepted. */
  #mayHaveMore = false;

  constructor(server: Server, backlog: number | undefined) {
    this.#server = server;
    this.#backlog = backlog || DEFAULT_BACKLOG;
  }

  /** Call this for each connection. */
  noteAccepted(): void {
    if (!this.#mayHaveMore) setImmediate(() => this.#endTurn());
    this.#acceptedInThisTurn = this.#mayHaveMore = true;
  }

  /** Closes the port at once, unless connections may be waiting. Those are accepted for as long as `hasTime` says. */
  async close(hasTime: () => boolean, sessions: () => Http2Session[]): Promise<void> {
    if (!this.#mayHaveMore) return this.#closeNow(sessions());
    // They are served only after the close, or their clients would connect again and keep the queue full.
    const server = this.#server;
    const accepted: Socket[] = [];
    const endSettingAside = intercept(server, 'emit', ([event, socket], proceed) => {
      if (event !== 'connection') return proceed();
      accepted.push((socket as Socket).on('error', noop));
      return true;
    });
    // The first wait may end before the port has been looked at again.
    await nextTurn();
    for (let count = -1; count < accepted.length && hasTime(); await nextTurn()) {
      count = accepted.length;
      // More than the queue can hold have come, so the rest connected after the stop began.
      if (count > this.#backlog) break;
    }
    this.#closeNow(sessions());
    endSettingAside();
    for (const socket of accepted) if (!socket.destroyed) server.emit('connection', socket);
  }

  #endTurn(): void {
    this.#mayHaveMore = this.#acceptedInThisTurn;
    this.#acceptedInThisTurn = false;
    if (this.#mayHaveMore) setImmediate(() => this.#endTurn());
  }

  /**
   * Node's own `close()` would also cut the connections that it takes for idle, even with an answer half sent.
   * Since Node 24 it also closes the sessions of HTTP/2, which then refuse the requests that are on their way.
   */
  #closeNow(sessions: Http2Session[]): void {
    const server = this.#server as HttpServer;
    if (!server.listening) return;
    const restorers = sessions.map((session) => intercept(session, 'close', noop));
    if (typeof server.closeIdleConnections === 'function') {
      restorers.push(intercept(server, 'closeIdleConnections', noop));
    }
    try {
      server.close();
    } finally {
      for (const restore of restorers) restore();
    }
  }
}
