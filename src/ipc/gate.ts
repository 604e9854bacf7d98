import type { Socket } from 'node:net';
import { LoopwireError, messageOf } from '../../loops/errors.js';
import { noop } from '../../loops/support/deferred.js';
import type { Timer } from '../../loops/time/clock.js';
import { showMillis } from '../../loops/time/duration.js';
import { ProtocolError } from '../errors.js';
import { Frame } from '../wire/frame.js';
import { peekFrame, TOKEN_HEADER, UNAUTHORIZED, writeFrame } from './handshake.js';
import type { Host } from './host.js';
import type { SessionSettings } from './options.js';
import { GOODBYE, PING } from './protocol.js';
import { encodeError, FaultError } from './remote-errors.js';

const MAX_HANDSHAKE_BYTES = 8192;
/** A socket that is closed with input unread is reset, and the client would lose the reason for its refusal. */
const LINGER_MS = 1000;
const NEEDS_TOKEN =
  'The server needs a token, and ran nothing. Give the client the token option, ' +
  `or begin with a ${PING} message that has a ${TOKEN_HEADER} header.`;

export interface GateOptions {
  readonly host: Host;
  readonly settings: SessionSettings;
  readonly secret: string | undefined;
  readonly timeoutMs: number;
  readonly maxVisitors: number;
  admit(socket: Socket): void;
}

/** A client that has no session yet. */
export interface Visitor {
  /** The TCP socket, and later the TLS socket over it. */
  socket: Socket;
  readonly timer: Timer;
  state: 'securing' | 'asked' | 'refused';
}

/** Holds a listener's clients until they have authenticated: few of them, briefly, and with little read. */
export class Gate {
  readonly #options: GateOptions;
  /** Oldest first. */
  readonly #visitors = new Set<Visitor>();

  constructor(options: GateOptions) {
    this.#options = options;
  }

  /** Starts a new connection's deadline. */
  enter(socket: Socket): Visitor {
    const { host, timeoutMs, maxVisitors } = this.#options;
    // The oldest makes room, so that idle connections cannot lock out a client that is prompt.
    if (this.#visitors.size >= maxVisitors) this.#drop(this.#visitors.values().next().value!);
    const onLate = (): void =>
      visitor.state === 'asked'
        ? this.#refuse(visitor, `${NEEDS_TOKEN} None came within ${showMillis(timeoutMs)}.`)
        : this.#drop(visitor);
    const timer = host.clock.createTimer(onLate, { unref: host.isUnref });
    const visitor: Visitor = { socket, timer, state: 'securing' };
    timer.set(timeoutMs);
    this.#visitors.add(visitor);
    socket.on('error', noop).on('close', () => this.#leave(visitor));
    if (host.isUnref) socket.unref();
    return visitor;
  }

  /** Admits the visitor, once it has shown the token if there is one. Never rejects. */
  async check(visitor: Visitor, socket: Socket): Promise<void> {
    const { secret, settings } = this.#options;
    visitor.socket = Object.assign(socket.on('error', noop), { allowHalfOpen: true });
    visitor.state = 'asked';
    if (secret === undefined) return this.#admit(visitor);
    let first: Frame | undefined;
    try {
      first = await peekFrame(socket, settings, MAX_HANDSHAKE_BYTES, () => true);
    } catch (error) {
      if (error instanceof ProtocolError) return this.#refuse(visitor, `${NEEDS_TOKEN} ${messageOf(error)}`);
    }
    if (!first) return this.#drop(visitor);
    const shown = first.name === PING ? first.header(TOKEN_HEADER.toLowerCase()) : undefined;
    if (shown === undefined) this.#refuse(visitor, NEEDS_TOKEN, first.id);
    else if (isSame(shown, secret)) this.#admit(visitor);
    else this.#refuse(visitor, 'The server refused the token. Both sides must have the same.', first.id);
  }

  /** Sends away all who wait. */
  close(): void {
    for (const visitor of this.#visitors) this.#drop(visitor);
  }

  #admit(visitor: Visitor): void {
    if (visitor.state === 'asked' && this.#leave(visitor)) this.#options.admit(visitor.socket);
  }

  #refuse(visitor: Visitor, why: string, id?: string): void {
    if (visitor.state !== 'asked' || !this.#visitors.has(visitor)) return;
    visitor.state = 'refused';
    const refusal = (): Frame => encodeError(new FaultError('refused', UNAUTHORIZED, why), 'plain');
    if (id) this.#tell(visitor, Object.assign(refusal(), { id }));
    this.#tell(visitor, Object.assign(refusal(), { name: GOODBYE }));
    visitor.socket.end().resume();
    visitor.timer.set(LINGER_MS);
    // An event, but not printed: strangers must not be able to fill the log.
    const from = visitor.socket.remoteAddress ?? 'this machine';
    this.#options.host.report(
      new LoopwireError(UNAUTHORIZED, `A client from ${from} was told: ${why}`),
      true,
    );
  }

  #drop(visitor: Visitor): void {
    if (!this.#leave(visitor)) return;
    if (visitor.state === 'asked') this.#tell(visitor, new Frame(GOODBYE, undefined, undefined, ''));
    visitor.socket.destroy();
  }

  #tell({ socket }: Visitor, frame: Frame): void {
    try {
      if (socket.writable) writeFrame(socket, frame, this.#options.settings);
    } catch {
      // The client's id cannot be sent back, or the limits leave no room. The close tells it enough.
    }
  }

  #leave(visitor: Visitor): boolean {
    visitor.timer.clear();
    return this.#visitors.delete(visitor);
  }
}

/** In constant time. Digests are compared, so that the length is hidden too. */
function isSame(shown: string, secret: string): boolean {
  const { createHash, timingSafeEqual } = process.getBuiltinModule('node:crypto');
  const digest = (text: string): Buffer => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(shown), digest(secret));
}
