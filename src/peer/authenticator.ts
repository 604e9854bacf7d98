import type { Socket } from 'node:net';
import { LoopwireError, type Timer } from '../../loops/index.js';
import { messageOf, noop, showMillis } from '../../loops/internal.js';
import { ProtocolError } from '../errors.js';
import { createIoTimer } from '../session/timing/io-timer.js';
import type { SessionSettings } from '../session/settings.js';
import type { SessionOwner } from '../session/owner.js';
import { encodeError, FaultError } from '../session/values/remote-errors.js';
import { Frame } from '../wire/frame.js';
import { GOODBYE, PING } from '../wire/protocol.js';
import { peekFrame, TOKEN_HEADER, TOO_MANY_SESSIONS, UNAUTHORIZED, writeFrame } from './handshake.js';

const MAX_HANDSHAKE_BYTES = 8192;
/** A socket that is closed with input unread is reset, and the client would lose the reason for its refusal. */
const LINGER_MS = 1000;
const NEEDS_TOKEN =
  'The server needs a token, and ran nothing. Give the client the token option, ' +
  `or begin with a ${PING} message that has a ${TOKEN_HEADER} header.`;

export interface AuthenticatorOptions {
  readonly peer: SessionOwner;
  readonly settings: SessionSettings;
  readonly secret: string | undefined;
  readonly timeoutMs: number;
  readonly maxClients: number;
  /** Why there is no room for a further session, if there is none. */
  refusal(): string | undefined;
  admit(socket: Socket): void;
}

/** A client that has no session yet. */
export interface PendingClient {
  /** The TCP socket, and later the TLS socket over it. */
  socket: Socket;
  readonly timer: Timer;
  state: 'securing' | 'asked' | 'refused';
}

/** Holds a listener's clients until they have authenticated: few of them, briefly, and with little read. */
export class Authenticator {
  readonly #options: AuthenticatorOptions;
  /** Oldest first. */
  readonly #clients = new Set<PendingClient>();

  constructor(options: AuthenticatorOptions) {
    this.#options = options;
  }

  /** Starts a new connection's deadline. */
  enter(socket: Socket): PendingClient {
    const { peer, timeoutMs, maxClients } = this.#options;
    // The oldest makes room, so that idle connections cannot lock out a client that is prompt.
    if (this.#clients.size >= maxClients) this.#drop(this.#clients.values().next().value!);
    const onLate = (): void =>
      client.state === 'asked'
        ? this.#refuse(client, `${NEEDS_TOKEN} None came within ${showMillis(timeoutMs)}.`)
        : this.#drop(client);
    const timer = createIoTimer(peer.clock, onLate, { unref: peer.isUnref });
    const client: PendingClient = { socket, timer, state: 'securing' };
    timer.set(timeoutMs);
    this.#clients.add(client);
    socket.on('error', noop).on('close', () => this.#leave(client));
    if (peer.isUnref) socket.unref();
    return client;
  }

  /** Admits the client, once it has shown the token if there is one. Never rejects. */
  async check(client: PendingClient, socket: Socket): Promise<void> {
    const { secret, settings } = this.#options;
    client.socket = Object.assign(socket.on('error', noop), { allowHalfOpen: true });
    client.state = 'asked';
    if (secret === undefined) return this.#admit(client);
    let first: Frame | undefined;
    try {
      first = await peekFrame(socket, settings, MAX_HANDSHAKE_BYTES, () => true);
    } catch (error) {
      if (error instanceof ProtocolError) return this.#refuse(client, `${NEEDS_TOKEN} ${messageOf(error)}`);
    }
    if (!first) return this.#drop(client);
    const shown = first.name === PING ? first.header(TOKEN_HEADER.toLowerCase()) : undefined;
    if (shown === undefined) this.#refuse(client, NEEDS_TOKEN, first.id);
    else if (isSame(shown, secret)) this.#admit(client, first.id);
    else this.#refuse(client, 'The server refused the token. Both sides must have the same.', first.id);
  }

  /** Sends away all who wait. */
  close(): void {
    for (const client of this.#clients) this.#drop(client);
  }

  #admit(client: PendingClient, id?: string): void {
    const refusal = this.#options.refusal();
    if (refusal !== undefined) return this.#refuse(client, refusal, id, TOO_MANY_SESSIONS);
    if (client.state === 'asked' && this.#leave(client)) this.#options.admit(client.socket);
  }

  #refuse(client: PendingClient, why: string, id?: string, code = UNAUTHORIZED): void {
    if (client.state !== 'asked' || !this.#clients.has(client)) return;
    client.state = 'refused';
    const refusal = (): Frame => encodeError(new FaultError('refused', code, why), 'plain');
    if (id) this.#tell(client, Object.assign(refusal(), { id }));
    this.#tell(client, Object.assign(refusal(), { name: GOODBYE }));
    client.socket.end().resume();
    client.timer.set(LINGER_MS);
    // An event, but not printed: strangers must not be able to fill the log.
    const from = client.socket.remoteAddress ?? 'this machine';
    this.#options.peer.report(new LoopwireError(code, `A client from ${from} was told: ${why}`), true);
  }

  #drop(client: PendingClient): void {
    if (!this.#leave(client)) return;
    if (client.state === 'asked') this.#tell(client, new Frame(GOODBYE, undefined, undefined, ''));
    client.socket.destroy();
  }

  #tell({ socket }: PendingClient, frame: Frame): void {
    try {
      if (socket.writable) writeFrame(socket, frame, this.#options.settings);
    } catch {
      // The client's id cannot be sent back, or the limits leave no room. The close tells it enough.
    }
  }

  #leave(client: PendingClient): boolean {
    client.timer.clear();
    return this.#clients.delete(client);
  }
}

/** In constant time. Digests are compared, so that the length is hidden too. */
function isSame(shown: string, secret: string): boolean {
  const { createHash, timingSafeEqual } = process.getBuiltinModule('node:crypto');
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(shown), digest(secret));
}
