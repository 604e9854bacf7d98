import { resolve, win32 } from 'node:path';
import { invalidArgument, invalidValue, show } from '../../loops/internal.js';

/**
 * `tcp://host:port`, `tls://host:port` or `unix:/path`. A bare `host:port` is TCP, a bare path is a Unix socket, and
 * a port number is TCP on 127.0.0.1.
 */
export type Address = string | number;

/** `host` has no brackets. `text` is the same for all ways to write one address. */
export interface HostAddress {
  readonly kind: 'tcp' | 'tls';
  readonly host: string;
  readonly port: number;
  readonly text: string;
}

/** `path` is absolute. */
interface PathAddress {
  readonly kind: 'unix';
  readonly path: string;
  readonly text: string;
}

export type ParsedAddress = HostAddress | PathAddress;

/** The system would cut a longer path short, and so use another file. */
const MAX_PATH_BYTES = process.platform === 'linux' ? 107 : 103;
const HOST_AND_PORT = /^(\[[\da-f:.]+\]|[^\s:/@[\]?#\\%]+):(\d+)\/?$/i;
const NAMED_PIPE = /^\\\\[.?]\\pipe\\./i;
const MAX_PIPE_CHARS = 256;
const FORMS = 'Use tcp://host:port, tls://host:port, unix:/path or a port number.';

/** Throws a `RangeError` with the code `ERR_INVALID_ADDRESS`, or a `TypeError` for what is not text or a number. */
export function parseAddress(address: Address): ParsedAddress {
  if (typeof address !== 'string' && typeof address !== 'number') {
    throw invalidArgument(`An address must be text or a port number, not ${show(address)}. ${FORMS}`);
  }
  const given = String(address).trim();
  const refuse = (why: string): never => {
    const shown = show(typeof address === 'string' ? withoutUser(address) : address);
    throw invalidValue(`${shown} is not an address. ${why}`, 'ERR_INVALID_ADDRESS');
  };
  const toPort = (digits: string): number =>
    /^\d+$/.test(digits) && Number(digits) <= 65_535
      ? Number(digits)
      : refuse('A port is a whole number from 0 to 65535.');
  if (typeof address === 'number' || /^-?\d+$/.test(given))
    return hostAddress('tcp', '127.0.0.1', toPort(given));

  const [, scheme = schemeFor(given), rest = given] =
    /^(unix(?=:)|[a-z][a-z\d+.-]*(?=:\/\/)):(?:\/\/)?(.*)$/is.exec(given) ?? [];
  const kind = scheme.toLowerCase();
  if (kind === 'unix') {
    if (rest === '' || rest.includes('\0')) refuse('A Unix socket needs a path, as in unix:/run/app.sock.');
    if (process.platform === 'win32') {
      const path = win32.normalize(rest);
      if (NAMED_PIPE.test(path) && path.length <= MAX_PIPE_CHARS) return { kind, path, text: `unix:${path}` };
      return refuse('On Windows a unix: address must be a named pipe, as in unix:\\\\.\\pipe\\app.');
    }
    const path = resolve(rest);
    const bytes = Buffer.byteLength(path);
    if (bytes <= MAX_PATH_BYTES) return { kind, path, text: `unix:${path}` };
    return refuse(`The path is too long for a Unix socket: ${bytes} bytes, where ${MAX_PATH_BYTES} fit.`);
  }
  if (kind !== 'tcp' && kind !== 'tls') return refuse(hintFor(given, kind));

  const [, name, port] = HOST_AND_PORT.exec(rest) ?? [];
  // The URL parser gives each IP address and each name one spelling.
  if (name && URL.canParse(`http://${name}`))
    return hostAddress(kind, new URL(`http://${name}`).hostname.replace(/^\[|\]$/g, ''), toPort(port!));
  if (rest.includes('@')) return refuse('It cannot hold a user or a password: use the token option.');
  if (/^[^[]*:.*:/.test(rest)) return refuse(`An IPv6 host goes in brackets, as in ${kind}://[::1]:4000.`);
  return refuse(`It needs a host and a port and nothing more, as in ${kind}://127.0.0.1:4000.`);
}

export function hostAddress(kind: HostAddress['kind'], host: string, port: number): HostAddress {
  return { kind, host, port, text: `${kind}://${host.includes(':') ? `[${host}]` : host}:${port}` };
}

/** What stands before an @ may be a password. */
function withoutUser(address: string): string {
  const at = address.lastIndexOf('@');
  return at < 0 ? address : `${/^\s*[a-z]+:\/\//i.exec(address)?.[0] ?? ''}...${address.slice(at)}`;
}

/** The scheme that an address without one must mean, or `''` if that is not plain. */
function schemeFor(given: string): string {
  // Only the shell knows what a tilde stands for.
  if (given.startsWith('~')) return '';
  if (/^(\.{0,2}\/|\\\\)/.test(given)) return 'unix';
  if (!given.includes(':')) return /\/|\.sock(et)?$/.test(given) ? 'unix' : '';
  return /^(tcp|tls|https?|wss?):/i.test(given) ? '' : 'tcp';
}

function hintFor(given: string, scheme: string): string {
  if (/^(http|ws)s?$/.test(scheme)) return `HTTP and WebSocket are not spoken here. ${FORMS}`;
  return given.startsWith('~') ? 'A tilde is not expanded here: give the whole path.' : FORMS;
}
