import type { EventEmitter } from 'node:events';
import type { Cancellation } from '../../../loops/index.js';
import { noop } from '../../../loops/internal.js';
import { type CallKind, CallQueue } from './call-queue.js';
import type { Backend, Connection } from './connection.js';

/** The least time between two attempts to connect, however many loops are waiting. */
const RECONNECT_MS = 250;

/** @internal The one connection that a cluster's running loops share. It is replaced when it fails. */
export class SharedConnection {
  readonly queue = new CallQueue();
  readonly #backend: Backend;
  #connection: Connection | undefined;
  #openedAt = 0;
  #users = 0;

  constructor(backend: Backend) {
    this.#backend = backend;
  }

  /** Calls `use` in its turn, unless `left` is requested by then. The caller must be a user until that is so. */
  call<T>(kind: CallKind, use: (connection: Connection) => Promise<T>, left?: Cancellation): Promise<T> {
    return this.queue.run(kind, () => {
      left?.throwIfRequested();
      return use(this.current);
    });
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
    this.#users++;
    countListeningLoops(this.#backend.userClient, 1);
    return () => {
      countListeningLoops(this.#backend.userClient, -1);
      if (--this.#users > 0) return;
      this.#connection?.close();
      this.#connection = undefined;
    };
  }
}

const listeningLoops = new WeakMap<object, number>();

/**
 * Keeps one listener on the user's client while loops of any cluster use it, since an error that nobody listens for
 * would crash the process. If the error's cause lasts, a call meets it and reports it.
 */
function countListeningLoops(client: Partial<EventEmitter> | undefined, change: 1 | -1): void {
  if (!client) return;
  const before = listeningLoops.get(client) ?? 0;
  listeningLoops.set(client, before + change);
  if (before === 0) client.on?.('error', noop);
  else if (before + change === 0) client.off?.('error', noop);
}
