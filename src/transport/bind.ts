// Makes a server listen at an address. It never replaces a live server's socket, or a file of another kind.
import { once } from 'node:events';
import { chmodSync, existsSync, lstatSync, rmSync } from 'node:fs';
import { type AddressInfo, connect, type Server } from 'node:net';
import { dirname } from 'node:path';
import { LoopwireError } from '../../loops/index.js';
import { messageOf, show } from '../../loops/internal.js';
import { type HostAddress, hostAddress, type ParsedAddress } from './address.js';

const BACKLOG = 4096;

/** Listens, and returns the address with its real port. Unless `mayBePublic`, an address beyond loopback is refused. */
export async function bind(server: Server, address: ParsedAddress, mayBePublic: boolean): Promise<string> {
  try {
    if (address.kind !== 'unix') return await bindHost(server, address, mayBePublic);
    // A named pipe is no file. It vanishes with its server, and Windows lets only its owner and administrators write.
    if (process.platform === 'win32')
      await once(server.listen({ path: address.path, exclusive: true }), 'listening');
    else await bindPath(server, address.path);
    return address.text;
  } catch (cause) {
    server.close();
    if (cause instanceof LoopwireError) throw cause;
    const isTaken = codeOf(cause) === 'EADDRINUSE';
    const why = isTaken ? 'another server is listening there.' : explain(cause, address);
    const message = `Cannot listen on ${show(address.text)}: ${why}`;
    throw new LoopwireError(isTaken ? 'ERR_ADDRESS_IN_USE' : 'ERR_LISTEN', message, { cause });
  }
}

const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;

/** Says why listening failed. A missing directory is looked for, since Node reports it as a lack of permission. */
function explain(cause: unknown, address: ParsedAddress): string {
  const directory = address.kind === 'unix' && process.platform !== 'win32' && dirname(address.path);
  return directory && !existsSync(directory)
    ? `the directory ${show(directory)} does not exist.`
    : messageOf(cause);
}

async function bindHost(server: Server, { kind, host, port, text }: HostAddress, mayBePublic: boolean) {
  // The name is looked up only once, so that the IP address that is checked is also the one that is bound.
  const { address: ip } = await process.getBuiltinModule('node:dns/promises').lookup(host);
  if (!mayBePublic && !/^(127\.|::1$|::ffff:(127\.|7f[\da-f]{2}:))/.test(ip)) {
    throw new LoopwireError(
      'ERR_INSECURE_LISTEN',
      `Listening on ${show(text)} would let other machines call every handler. Give a token, or require ` +
        'client certificates with tls: { requestCert: true, ca }, or accept the risk with insecure: true.',
    );
  }
  await once(server.listen({ host: ip, port, backlog: BACKLOG }), 'listening');
  return hostAddress(kind, host, (server.address() as AddressInfo).port).text;
}

async function bindPath(server: Server, path: string): Promise<void> {
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (found && !found.isSocket())
    throw new Error('a file that is not a socket is there. Remove it, or choose another path.');
  if (found) await removeAbandonedSocket(path);
  withoutWritersButOwner(() => server.listen({ path, backlog: BACKLOG, exclusive: true }));
  if (server.listening) chmodSync(path, 0o600);
  await once(server, 'listening');
}

/** Removes a socket file that was left by a server that has died. */
export async function removeAbandonedSocket(path: string): Promise<void> {
  const found = lstatSync(path, { throwIfNoEntry: false });
  if (!found?.isSocket() || !(await isAbandoned(path))) return;
  // Another server may have replaced the file during the probe, so it is removed only if it is still the same.
  const now = lstatSync(path, { throwIfNoEntry: false });
  if (now?.ino === found.ino && now.ctimeMs === found.ctimeMs) rmSync(path, { force: true });
}

async function isAbandoned(path: string): Promise<boolean> {
  const probe = connect(path);
  try {
    await once(probe, 'connect');
    return false;
  } catch (error) {
    return codeOf(error) === 'ECONNREFUSED';
  } finally {
    probe.destroy();
  }
}

/**
 * Runs `create` under a umask that lets only the owner write. Connecting to a socket file needs the right to write
 * to it, so no other user can connect before its mode is set. A worker thread cannot set the umask, and goes without.
 */
function withoutWritersButOwner(create: () => void): void {
  let mask: number;
  try {
    mask = process.umask(0o077);
  } catch {
    return create();
  }
  try {
    // The umask also applies to files that other threads create meanwhile, so only the write bits are added.
    process.umask(mask | 0o022);
    create();
  } finally {
    process.umask(mask);
  }
}
