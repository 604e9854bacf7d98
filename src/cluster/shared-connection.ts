import type { EventEmitter } from 'node:events';
import { noop } from '../../loops/internal.js';
import type { Backend, Connection } from './connection.js';

/** The least time between two attempts to connect, however many loops are waiting. */
const RECONNECT_MS = 250;

/** @internal The one connection that a cluster's running loops share. It is replaced when it fails. */
export class SharedConnection {
  readonly #backend: Backend;
  #connection: Connection | undefined;
  #openedAt = 0;
  #users = 0;

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  /** Until it is time for the next attempt, this is the connection that failed, whose calls reject at once. */
  get current(): Connection {
    const now = performance.now();
    if (!this.#connection || (this.#connection.failure && now - this.#openedAt >= RECONNECT_MS)) {
      this.#connection = this.#backend.connect();
      this.#openedAt = now;
    }
    return this.#connection;
  }

  /** Counts a user, until the returned function is called. The last one to leave closes the connection. */
  use(): () => void {
    // An error that nobody listens for would crash the process. If its cause lasts, a call meets it and reports it.
    const client = this.#backend.userClient as Partial<EventEmitter> | undefined;
    if (this.#users++ === 0) client?.on?.('error', noop);
    return () => {
      if (--this.#users > 0) return;
      client?.off?.('error', noop);
      this.#connection?.close();
      this.#connection = undefined;
    };
  }
}
