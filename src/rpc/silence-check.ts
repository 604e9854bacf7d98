import type { Socket } from 'node:net';
import type { Clock, Timer } from '../../loops/index.js';
import { noop } from '../../loops/internal.js';
import { createIoTimer } from '../session/io-timer.js';
import { createPing } from '../session/notes.js';
import type { SessionInside } from '../session/session.js';
import { createIdPrefix } from '../wire/protocol.js';

/** How long a server has to answer the ping that follows a timeout. */
const PING_MS = 1000;
/** How long a new connection is in doubt at most, so that a server that ignores pings is not passed over for ever. */
const DOUBT_MS = 30_000;

/**
 * Finds out whether a client's connection has gone dead without closing, as when a firewall has forgotten it.
 * Its pings are not pending requests and its timer is unref'd, so it never keeps the process alive.
 */
export class SilenceCheck {
  readonly #connection: SessionInside;
  readonly #socket: Socket;
  readonly #clock: Clock;
  readonly #timer: Timer;
  /** How much had been read when the last ping was sent. */
  #bytesAtPing = -1;
  #isTiming = false;
  #doubtUntil: number | undefined;

  /** `onDead` is called when a request has timed out and the ping after it has brought nothing either. */
  constructor(connection: SessionInside, clock: Clock, onDead: () => void) {
    this.#connection = connection;
    this.#socket = connection.link.readable as Socket;
    this.#clock = clock;
    const onDue = (): void => {
      this.#isTiming = false;
      if (this.#isUnanswered) onDead();
    };
    this.#timer = createIoTimer(clock, onDue, { unref: true });
    this.#socket.on('close', () => this.#timer.clear());
    connection.onTimeout(() => {
      if (this.#isTiming) return;
      this.#isTiming = true;
      this.#ping();
      this.#timer.set(PING_MS);
    });
  }

  /** Whether other servers should be preferred to this one. */
  get isSilent(): boolean {
    if (this.#doubtUntil !== undefined) {
      if (this.#isUnanswered && this.#clock.monotonic() < this.#doubtUntil) return true;
      this.#doubtUntil = undefined;
    }
    return this.#connection.checkSilence();
  }

  /** Counts the connection as silent until it answers, since the system accepts connections even for a frozen server. */
  doubt(): void {
    this.#doubtUntil = this.#clock.monotonic() + DOUBT_MS;
    this.#ping();
  }

  get #isUnanswered(): boolean {
    return this.#socket.bytesRead === this.#bytesAtPing;
  }

  #ping(): void {
    this.#bytesAtPing = this.#socket.bytesRead;
    const ping = createPing(`${createIdPrefix()}0`);
    // Limits that leave no room for a ping only make the server look silent.
    new Promise((resolve) => resolve(this.#connection.send(ping))).catch(noop);
  }
}
