// Reaching the other process, and saying what to check when that fails.
import { readFileSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { messageOf, show } from '../../loops/internal.js';
import { RemoteError, SessionClosedError } from '../errors.js';
import { toSecret } from '../peer/handshake.js';
import { IpcPeer } from '../peer/peer.js';
import { failedReplyOf } from '../session/values/remote-errors.js';
import type { IpcSession } from '../session/session.js';
import type { RequestOptions } from '../session/types.js';
import { parseAddress, type ParsedAddress } from '../transport/address.js';
import { asUsage, type Invocation, readSpan, splitWords, UsageError } from './arguments.js';
import { CONTROL, type Control } from '../control/api.js';
import { oneLine, safeLines } from './text.js';

const TIMEOUT_MS = 30_000;
/** How long the other side gets to close, or a child to exit. */
const CLOSE_MS = 500;

/** Opens a session with the address in the first word, or the command of `--exec`, for as long as `use` takes. */
export async function withSession(
  given: Invocation,
  use: (session: IpcSession) => Promise<void>,
): Promise<void> {
  const timeout = readSpan(given.options.timeout, '--timeout') ?? TIMEOUT_MS;
  const peer = new IpcPeer({ timeout: timeout || null });
  // An error that the peer survives usually fails the request too, so it is printed only if the request succeeds.
  let survived: unknown;
  peer.events$.subscribe((event) => event.type === 'error' && (survived ??= event.error));
  try {
    const { exec } = given.options;
    await use(exec === undefined ? await connect(peer, given, timeout) : spawn(peer, exec));
    if (survived !== undefined) process.stderr.write(`loopwire: ${oneLine(messageOf(survived))}\n`);
  } catch (error) {
    throw explain(error);
  } finally {
    await peer.stop({ grace: CLOSE_MS });
  }
}

/** Calls a method of the control service. */
export type CallControl = <M extends keyof Control>(
  method: M,
  args: Parameters<Control[M]>,
  options?: RequestOptions,
) => Promise<ReturnType<Control[M]>>;

export function withControl(given: Invocation, use: (control: CallControl) => Promise<void>): Promise<void> {
  return withSession(given, async (session) => {
    const control = (method: string, args: unknown[], options?: RequestOptions): Promise<unknown> =>
      session.request(`${CONTROL.name}.${method}`, args, { signal: given.signal, ...options });
    await use(control as CallControl).catch(async (error: unknown) => {
      if (!isUnhandled(error)) throw error;
      // Every version of the server has `list`.
      const isOlder = await control('list', []).then(
        () => true,
        (error: unknown) => !isUnhandled(error),
      );
      const what = isOlder
        ? 'runs an older loopwire, which does not have this command.'
        : 'answers, but is not a ControlServer. Check the address.';
      throw new Error(`${show(given.words[0])} ${what}`);
    });
  });
}

const isUnhandled = (error: unknown): boolean =>
  error instanceof RemoteError && error.code === 'ERR_UNHANDLED_REQUEST';

function spawn(peer: IpcPeer, line: string): IpcSession {
  const [command, ...args] = splitWords(line);
  if (!command) throw new UsageError(`--exec needs a command, as in --exec 'node worker.js'.`);
  const session = peer.createProcessSession(command, args);
  if (process.stderr.isTTY) session.output$.subscribe(({ text }) => process.stderr.write(safeLines(text)));
  return session;
}

function connect(
  peer: IpcPeer,
  { words, options, signal }: Invocation,
  timeout: number,
): Promise<IpcSession> {
  const address = readAddress(words[0]!);
  const files = (['ca', 'cert', 'key'] as const).filter((name) => options[name] !== undefined);
  if (files.length > 0 && address.kind !== 'tls')
    throw new UsageError(`--${files[0]} needs a tls:// address.`);
  const read = (name: (typeof files)[number]): [string, Buffer] => [name, readFileSync(options[name]!)];
  const tls = files.length > 0 ? Object.fromEntries(files.map(read)) : undefined;
  return peer.connect(address.text, { token: readToken(), tls, signal, connectTimeout: timeout || null });
}

function readAddress(word: string): ParsedAddress {
  // A shell neither expands a tilde nor completes a path after `unix:`, so both a tilde and a bare path are taken.
  const text = word.trim().replace(/^(unix:)?~(?=\/)/, () => `unix:${homedir()}`);
  const isPath = !text.includes(':') && (/\/|\.sock$/.test(text) || (!/^\d+$/.test(text) && isSocket(text)));
  return asUsage(() => parseAddress(isPath ? `unix:${text}` : text));
}

function isSocket(path: string): boolean {
  try {
    return statSync(path).isSocket();
  } catch {
    return false;
  }
}

function readToken(): string | undefined {
  try {
    return toSecret(process.env.LOOPWIRE_TOKEN?.trim() || undefined);
  } catch (error) {
    throw new UsageError(messageOf(error).replace('The token option', 'LOOPWIRE_TOKEN'));
  }
}

/** Rewords the library's errors, which name its options, so that they name the command's flags. */
function explain(error: unknown): unknown {
  const codes = [error, (error as Error | undefined)?.cause].map(
    (each) => (each as NodeJS.ErrnoException | undefined)?.code,
  );
  const message = messageOf(error);
  if (
    codes.includes('ERR_UNAUTHORIZED') &&
    (!(error instanceof RemoteError) || failedReplyOf(error)?.fault)
  ) {
    const what = readToken() ? 'refused the token in LOOPWIRE_TOKEN' : 'needs a token: set LOOPWIRE_TOKEN';
    return new Error(`The server ${what}.`);
  }
  if (codes[0] === 'ERR_NO_STORE')
    return new Error(message.replace('hold()', 'loopwire pause').replace('resume()', 'loopwire resume'));
  if (error instanceof RemoteError) return error;
  if (codes[0] === 'ERR_CONNECT') {
    const check = codes.includes('EACCES')
      ? 'A socket is open only to the user who runs the process.'
      : 'Check that the process is running, and that this is the address that it listens on.';
    return new Error(`${message.replace(/\.?$/, '.')} ${check}`);
  }
  if (codes[0] === 'ERR_TLS') return new Error(message.replace('tls.ca', '--ca'));
  if (codes[0] === 'ERR_TIMEOUT')
    return new Error(
      message
        .replace('got no item', 'got no reply or item')
        .replace(/Give it a longer.*/, 'The process may be busy or frozen: try a longer --timeout.'),
    );
  // A child's stderr has been shown already.
  return error instanceof SessionClosedError ? new Error(message.split('\n')[0]) : error;
}
