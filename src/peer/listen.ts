import { createServer, type Server, type Socket } from 'node:net';
import type { TlsOptions } from 'node:tls';
import { type Cancellation, LoopwireError, type Span } from '../../loops/index.js';
import {
  invalidValue,
  messageOf,
  printable,
  requireCount,
  requireOptions,
  show,
  toLimit,
} from '../../loops/internal.js';
import { type HeartbeatOptions, toHeartbeat } from '../session/timing/heartbeat.js';
import { LISTEN_OPTIONS } from '../session/option-names.js';
import type { SessionOptions } from '../session/options.js';
import type { SessionSettings } from '../session/settings.js';
import type { SessionOwner } from '../session/owner.js';
import { type Address, parseAddress } from '../transport/address.js';
import { bind } from '../transport/bind.js';
import type { Link } from '../transport/link.js';
import { socketLink } from '../transport/socket-link.js';
import { type AcceptedSession, AcceptedSessions, type ListenerLimits } from './accepted-sessions.js';
import { Authenticator, type PendingClient } from './authenticator.js';
import { requireTlsAddress, toSecret } from './handshake.js';

const MAX_BUFFERED_BYTES = 512 * 2 ** 20;

/** The options of `listen`. Those of a session hold for each session that it accepts. */
export interface ListenOptions extends SessionOptions {
  /**
   * A secret that each client must show before it has a session. Only tls:// hides it on the way. It is one line of up
   * to 4,096 bytes, is trimmed, and is compared in constant time. Each refusal is an `error` event of the peer, which
   * is never printed.
   */
  readonly token?: string;
  /**
   * For tls://, the options of Node's `tls.createServer`, such as `cert`, `key`, `requestCert` and `ca`. Client
   * certificates count as authentication with `requestCert: true` and a `ca` of your own, unless `rejectUnauthorized`
   * is false.
   */
  readonly tls?: TlsOptions;
  /** Allows listening beyond loopback with no token and no client certificates. */
  readonly insecure?: boolean;
  /** How long a client gets for TLS and its token. Default: 5 s. */
  readonly handshakeTimeout?: Span;
  /** How many clients may be waiting to authenticate. One more closes the oldest. Default: 1,024. */
  readonly maxHandshakes?: number;
  /**
   * How many sessions may be open. One more client is refused, and told to try later. Default: 50,000. An idle session
   * takes about 10 KiB of heap.
   */
  readonly maxSessions?: number;
  /**
   * How much all sessions together may have buffered, in either direction. Past that, those that hold the most are
   * closed. Default: 512 MiB, or twice `limits.messageBytes` or `limits.outboxBytes` if that is more.
   */
  readonly maxBufferedBytes?: number;
  /** How long a frame that has begun may go without a new byte before its session is closed. Default: 60 s. `null` is never. */
  readonly frameTimeout?: Span | null;
  /** Pings each client every `interval`, and closes its session if nothing comes within `timeout`. Default: none. */
  readonly heartbeat?: HeartbeatOptions;
}

/** An address at which a peer accepts sessions. */
export interface Listener extends AsyncDisposable {
  /** What to give `connect`. It has the real port where 0 was asked for. */
  readonly address: string;
  /** Frees the address and sends away clients that have not authenticated. Sessions stay open. Safe to repeat. */
  close(): Promise<void>;
}

/** @internal What a listener needs of its peer. */
export interface ListenerOwner {
  readonly peer: SessionOwner;
  readonly settings: SessionSettings;
  /** Closes the listener. */
  readonly cancellation: Cancellation;
  adopt(link: Link): AcceptedSession;
}

/** @internal Checks the arguments, and gives the function that listens. */
export function prepareListen(
  given: Address,
  options: ListenOptions,
): (owner: ListenerOwner) => Promise<Listener> {
  const address = parseAddress(given);
  requireOptions(options, 'listen()', LISTEN_OPTIONS);
  const secret = toSecret(options.token);
  const { tls, handshakeTimeout = 5000, maxHandshakes = 1024 } = options;
  const timeoutMs = toLimit(handshakeTimeout, 'The handshakeTimeout');
  const maxClients = requireCount(maxHandshakes, 'The maxHandshakes option', 1);
  const limits = toListenerLimits(options);
  requireTlsAddress(address, tls);
  const hasIdentity = (tls?.cert && tls.key) || tls?.pfx || tls?.SNICallback || tls?.pskCallback;
  if (address.kind === 'tls' && !hasIdentity)
    throw invalidValue(`Listening on ${show(address.text)} needs a certificate: give tls: { cert, key }.`);
  // Without `ca`, any certificate from a public authority would pass.
  const checksCertificates = tls?.requestCert === true && tls.rejectUnauthorized !== false && !!tls.ca;
  const mayBePublic = secret !== undefined || checksCertificates || options.insecure === true;

  return async (owner) => {
    const { peer, settings, cancellation } = owner;
    const { messageBytes, outboxBytes } = settings.limits;
    const budget = limits.maxBufferedBytes ?? Math.max(MAX_BUFFERED_BYTES, 2 * messageBytes, 2 * outboxBytes);
    const sessions = new AcceptedSessions({ ...limits, maxBufferedBytes: budget }, peer, cancellation);
    const refusal = (): string | undefined => sessions.refusal();
    const admit = (socket: Socket): void => {
      const from = socket.remotePort
        ? `at ${socket.remoteAddress}:${socket.remotePort}`
        : `of ${address.text}`;
      sessions.add(owner.adopt(socketLink(socket, `the client ${printable(from)}`, true)), socket);
    };
    const authenticator = new Authenticator({
      peer,
      settings,
      secret,
      timeoutMs,
      maxClients,
      refusal,
      admit,
    });
    const server = tls ? secureServer(tls, authenticator, peer) : plainServer(authenticator);
    const text = await bind(server, address, mayBePublic);
    server.on('error', (error) => peer.report(error));
    if (peer.isUnref) server.unref();

    const shut = (): void => {
      if (server.listening) server.close();
      authenticator.close();
    };
    const unsubscribe = cancellation.subscribe(shut);
    const close = (): Promise<void> => {
      unsubscribe();
      shut();
      return Promise.resolve();
    };
    return { address: text, close, [Symbol.asyncDispose]: close };
  };
}

/** @internal Checks the options that bound a listener's sessions. The budget's default depends on their own limits. */
export function toListenerLimits(
  options: ListenOptions,
): Omit<ListenerLimits, 'maxBufferedBytes'> & Partial<ListenerLimits> {
  const { maxSessions = 50_000, maxBufferedBytes, frameTimeout = 60_000, heartbeat } = options;
  if (maxBufferedBytes !== undefined) requireCount(maxBufferedBytes, 'The maxBufferedBytes option', 1);
  return {
    maxSessions: requireCount(maxSessions, 'The maxSessions option', 1),
    maxBufferedBytes,
    frameTimeoutMs: toLimit(frameTimeout, 'The frameTimeout'),
    heartbeat: toHeartbeat(heartbeat),
  };
}

function plainServer(authenticator: Authenticator): Server {
  return createServer((socket) => {
    void authenticator.check(authenticator.enter(socket), socket);
  });
}

function secureServer(tls: TlsOptions, authenticator: Authenticator, peer: SessionOwner): Server {
  let server: Server;
  try {
    server = process.getBuiltinModule('node:tls').createServer(tls);
  } catch (cause) {
    throw new LoopwireError('ERR_TLS', `The tls option cannot be used: ${messageOf(cause)}`, { cause });
  }
  // Node does not say which TCP socket a TLS socket is over, but both have the same ends.
  const clients = new Map<string, PendingClient>();
  const endsOf = (socket: Socket): string =>
    `${socket.remoteAddress} ${socket.remotePort} ${socket.localAddress}`;
  server.on('connection', (socket) => {
    const [ends, client] = [endsOf(socket), authenticator.enter(socket)];
    clients.set(ends, client);
    socket.on('close', () => clients.get(ends) === client && clients.delete(ends));
  });
  server.on('secureConnection', (socket: Socket) => {
    const client = clients.get(endsOf(socket));
    if (client) void authenticator.check(client, socket);
    else socket.destroy();
  });
  return server.on('tlsClientError', (cause: Error) => {
    const message = `A client's TLS handshake failed: ${printable(cause.message.trim())}`;
    peer.report(new LoopwireError('ERR_TLS', message, { cause }), true);
  });
}
