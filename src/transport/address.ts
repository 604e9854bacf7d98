import { resolve } from 'node:path';
import { invalidArgument, invalidValue, show } from '../../loops/internal.js';

/** `tcp://host:port`, `tls://host:port`, `unix:/path`, or a port number, which means TCP on 127.0.0.1. */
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
const FORMS = 'Use tcp://host:port, tls://host:port, unix:/path or a port number.';

/** Throws a `RangeError` with the code `ERR_INVALID_ADDRESS`, or a `TypeError` for what is not text or a number. */
export function parseAddress(address: Address): ParsedAddress {
  if (typeof address !== 'string' && typeof address !== 'number') {
    throw invalidArgument(`An address must be text or a port number, not ${show(address)}. ${FORMS}`);
  }
  const given = String(address).trim();
  const refuse = (why: string): never => {
    // What stands before an @ may be a password.
    const shown = show(typeof address === 'string' ? address.replace(/\/\/[^/]*@/, '//...@') : address);
    throw invalidValue(`${shown} is not an address. ${why}`, 'ERR_INVALID_ADDRESS');
  };
  const toPort = (digits: string): number =>
    /^\d+$/.test(digits) && Number(digits) <= 65_535
      ? Number(digits)
      : refuse('A port is a whole number from 0 to 65535.');
  if (typeof address === 'number' || /^-?\d+$/.test(given))
    return hostAddress('tcp', '127.0.0.1', toPort(given));

  const [, scheme = '', rest = ''] =
    /^(unix(?=:)|[a-z][a-z\d+.-]*(?=:\/\/)):(?:\/\/)?(.*)$/is.exec(given) ?? [];
  const kind = scheme.toLowerCase();
  if (kind === 'unix') {
    if (rest === '' || rest.includes('\0')) refuse('A Unix socket needs a path, as in unix:/run/app.sock.');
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

function hintFor(given: string, scheme: string): string {
  if (/^(http|ws)s?$/.test(scheme)) return `HTTP and WebSocket are not spoken here. ${FORMS}`;
  if (scheme !== '') return FORMS;
  if (HOST_AND_PORT.test(given)) return `It has no scheme: write ${show(`tcp://${given}`)}.`;
  return /^\.{0,2}\/|\.sock$/.test(given) ? `For a Unix socket write ${show(`unix:${given}`)}.` : FORMS;
}
