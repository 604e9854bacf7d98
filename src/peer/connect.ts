import { once } from 'node:events';
import { connect, isIP, type Socket } from 'node:net';
import type { ConnectionOptions } from 'node:tls';
import {
  type Cancellation,
  type CancellationSource,
  type Clock,
  LoopwireError,
  type Span,
  TimeoutError,
} from '../../loops/index.js';
import {
  messageOf,
  noop,
  printable,
  requireOptions,
  show,
  showMillis,
  toLimit,
} from '../../loops/internal.js';
import { ProtocolError } from '../errors.js';
import { type Address, parseAddress, type ParsedAddress } from '../transport/address.js';
import type { Link } from '../transport/link.js';
import { socketLink } from '../transport/socket-link.js';
import type { Frame } from '../wire/frame.js';
import {
  peekFrame,
  requireTlsAddress,
  TOKEN_HEADER,
  TOO_MANY_SESSIONS,
  toSecret,
  UNAUTHORIZED,
  writeFrame,
} from './handshake.js';
import type { HeartbeatOptions } from '../session/timing/heartbeat.js';
import { createPing } from '../session/notes.js';
import { createIoTimer } from '../session/timing/io-timer.js';
import { CONNECT_OPTIONS } from '../session/option-names.js';
import type { SessionOptions } from '../session/options.js';
import type { SessionSettings } from '../session/settings.js';
import { createIdPrefix, GOODBYE } from '../wire/protocol.js';
import { decodeError, failedReplyOf } from '../session/values/remote-errors.js';

/** The options of `connect`. */
export interface ConnectOptions extends SessionOptions {
  /**
   * The listener's token. Only tls:// hides it on the way. Without it, a client learns that one is needed only with its
   * first message, except over TLS. That request has not run, and has `ERR_UNAUTHORIZED` as its code or as that of its
   * `cause`.
   */
  readonly token?: string;
  /** For tls://, the options of Node's `tls.connect`, such as `ca`, `cert` and `key`. */
  readonly tls?: ConnectionOptions;
  /** Gives up connecting. It has no effect on the session. */
  readonly signal?: CancellationSource;
  /** For connecting and authenticating together. Default: 10 s. `null` is never. */
  readonly connectTimeout?: Span | null;
  /** Pings the server every `interval`, and closes the session if nothing comes within `timeout`. Default: none. */
  readonly heartbeat?: HeartbeatOptions;
}

/** @internal Checks the arguments, and gives the function that connects and authenticates. */
export function prepareConnect(
  given: Address,
  options: ConnectOptions,
  clock: Clock,
): (settings: SessionSettings, cancellation: Cancellation) => Promise<Link> {
  const address = parseAddress(given);
  requireOptions(options, 'connect()', [...CONNECT_OPTIONS, 'signal']);
  const secret = toSecret(options.token);
  const { tls, connectTimeout = 10_000 } = options;
  const timeoutMs = toLimit(connectTimeout, 'The connectTimeout');
  requireTlsAddress(address, tls);

  return async (settings, cancellation) => {
    const socket = openSocket(address, tls).on('error', noop);
    const timer = createIoTimer(clock, () =>
      socket.destroy(new TimeoutError(`there was no answer within ${showMillis(timeoutMs)}`)),
    );
    timer.set(timeoutMs);
    const unsubscribe = cancellation.subscribe((error) => socket.destroy(error));
    // Fires when keys have been agreed, which is the only sign that a server that hangs up had spoken TLS.
    let hasKeys = false;
    socket.once('keylog', () => (hasKeys = true));
    try {
      await once(socket, address.kind === 'tls' ? 'secureConnect' : 'connect');
      // In TLS 1.3 only an answer shows that the server has accepted this side's certificate.
      if (secret !== undefined || address.kind === 'tls') await greet(socket, address, secret, settings);
      return {
        ...socketLink(socket, `the server at ${printable(address.text)}`, false),
        address: address.text,
      };
    } catch (error) {
      socket.destroy();
      cancellation.throwIfRequested();
      throw hasKeys && codeOf(error) === 'ECONNRESET' ? hungUp(address) : explain(error, address, socket);
    } finally {
      timer.clear();
      unsubscribe();
    }
  };
}

function openSocket(address: ParsedAddress, tls: ConnectionOptions | undefined): Socket {
  if (address.kind === 'unix') return connect(address.path);
  const { host, port } = address;
  if (address.kind === 'tcp') return connect({ host, port });
  try {
    const servername = isIP(host) ? undefined : host;
    return process.getBuiltinModule('node:tls').connect({ servername, ...tls, host, port });
  } catch (cause) {
    throw failure('ERR_TLS', address, `the tls option cannot be used: ${messageOf(cause)}`, cause);
  }
}

async function greet(
  socket: Socket,
  address: ParsedAddress,
  secret: string | undefined,
  settings: SessionSettings,
): Promise<void> {
  const hello = createPing(`${createIdPrefix()}0`);
  writeFrame(socket, secret === undefined ? hello : hello.add(TOKEN_HEADER, secret), settings);
  // A server that needs no token may speak first.
  const maxBytes = settings.limits.messageBytes + settings.limits.headerBytes;
  const isAnswer = (frame: Frame): boolean => frame.id === hello.id || frame.name === GOODBYE;
  const answer = await peekFrame(socket, settings, maxBytes, isAnswer).catch((error: unknown) => {
    if (!['ECONNRESET', 'EPIPE'].includes(codeOf(error))) throw error;
  });
  if (!answer) throw hungUp(address);
  const error = decodeError(answer);
  if (error?.code === UNAUTHORIZED) throw failure(UNAUTHORIZED, address, printable(error.message));
  if (error?.code === TOO_MANY_SESSIONS)
    throw failure('ERR_CONNECT', address, printable(error.message), error);
  // Any other failure comes from an implementation that knows no handshake, and so needs none.
  if (answer.name === GOODBYE || failedReplyOf(error)?.fault === 'refused')
    throw failure('ERR_CONNECT', address, 'the server takes no new session now.', error);
}

function hungUp(address: ParsedAddress): LoopwireError {
  const closed = 'the server closed the connection during the handshake.';
  return address.kind === 'tls'
    ? failure('ERR_TLS', address, `${closed} It may want a client certificate that it trusts.`)
    : failure('ERR_CONNECT', address, `${closed} If it speaks TLS, use tls://.`);
}

const codeOf = (error: unknown): string => String((error as NodeJS.ErrnoException).code);

function explain(error: unknown, address: ParsedAddress, socket: Socket): unknown {
  if (error instanceof ProtocolError)
    return new ProtocolError(`${show(address.text)} speaks another protocol. ${error.message}`);
  if (error instanceof LoopwireError && !(error instanceof TimeoutError)) return error;
  const code = codeOf(error);
  if ((socket as { authorizationError?: unknown }).authorizationError === code) {
    const why = `its certificate was refused (${printable(messageOf(error))}). Check tls.ca and the host name.`;
    return failure('ERR_TLS', address, why, error);
  }
  if (/^(ERR_SSL_|ERR_TLS_|EPROTO$)/.test(code)) {
    const why = `TLS failed (${code}). Check that the server speaks TLS, and whether it wants a client certificate.`;
    return failure('ERR_TLS', address, why, error);
  }
  const isVacant = code === 'ECONNREFUSED' || code === 'ENOENT';
  const why = isVacant ? `nothing is listening there (${code}).` : messageOf(error) || code;
  return failure('ERR_CONNECT', address, why, error);
}

function failure(code: string, address: ParsedAddress, why: string, cause?: unknown): LoopwireError {
  const message = `Cannot connect to ${show(address.text)}: ${why}`;
  return new LoopwireError(code, message, cause === undefined ? undefined : { cause });
}
