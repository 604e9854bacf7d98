import type { ChildProcess } from 'node:child_process';
import { PassThrough, type Readable, type Writable } from 'node:stream';
import { noop, show } from '../../../loops/internal.js';
import type { Link } from '../link.js';
import {
  createOffer,
  FROM_CHILD_FD,
  markerFor,
  OFFER_VARIABLE,
  supportsChannel,
  TO_CHILD_FD,
} from './channel.js';
import { ChildInput } from './child-input.js';
import { ChildOutput } from './child-output.js';
import { startWatcherSoon } from './orphan-watcher.js';
import {
  type Child,
  CHILD_NAME,
  type FailedSpawn,
  requireCommand,
  spawnChild,
  type SpawnOptions,
} from './spawn.js';

const STDIO_WITH_CHANNEL = Array.from({ length: FROM_CHILD_FD + 1 }, (_, fd) =>
  [0, 1, 2, TO_CHILD_FD, FROM_CHILD_FD].includes(fd) ? 'pipe' : 'ignore',
);
const PLAIN_STDIO = STDIO_WITH_CHANNEL.map((kind, fd) => (fd <= 2 ? kind : 'ignore'));

/**
 * Starts a child and links to it. A failure to start is reported by `exit`. If this process dies, the child has
 * `graceMs` to end by itself. It is then ended only if it has accepted the channel or `endWithParent` was called,
 * since any other child may be meant to go on and have no way to say so. `moreStdio` follows the channel's descriptors.
 */
export function childLink(
  command: string,
  args: readonly string[],
  options: SpawnOptions,
  graceMs: number,
  moreStdio: readonly ('pipe' | number)[] = [],
): Link & { readonly child?: Child } {
  requireCommand(command, args);
  const label = `the child ${show(options[CHILD_NAME] ?? command)}`;
  const offer = supportsChannel() ? createOffer() : undefined;
  const descriptors = offer ? STDIO_WITH_CHANNEL : PLAIN_STDIO;
  const addedEnv = offer ? { [OFFER_VARIABLE]: offer } : {};
  const child = spawnChild(command, args, options, [...descriptors, ...moreStdio], addedEnv);
  if ('failure' in child) return unstartedLink(label, child);

  const { pid, group, exit } = child;
  const { stdin, stdout, stderr, stdio } = child.process;
  const streams = offer ? streamsWithChannel(child.process, offer) : { readable: stdout!, writable: stdin! };
  const endWithParent = (askedMs = 0): void => group.endWithParent(Math.max(graceMs, askedMs));
  streams.readable.on('channel', () => endWithParent());
  startWatcherSoon();
  return {
    label: `${label} (pid ${pid})`,
    ...streams,
    child,
    stderr: stderr!,
    pid,
    isStrict: false,
    isKin: true,
    lingers: true,
    exit,
    endWithParent,
    outliveParent: () => group.outliveParent(),
    keepAlive: (isOn) => child.keepAlive(isOn),
    async destroy() {
      child.process.ref();
      if (streams.readable instanceof ChildInput) streams.readable.release();
      stdin!.destroy();
      stdio.at(TO_CHILD_FD)?.destroy();
      await Promise.all([group.end(), exit]);
      for (const pipe of stdio.slice(0, descriptors.length)) pipe?.destroy();
    },
  };
}

function streamsWithChannel(
  { stdin, stdout, stdio }: ChildProcess,
  offer: string,
): Pick<Link, 'readable' | 'writable' | 'watchChannel'> {
  const readable = new ChildInput(stdout!, stdio.at(FROM_CHILD_FD) as Readable, markerFor(offer));
  const writable = new ChildOutput(stdin!, stdio.at(TO_CHILD_FD) as Writable);
  readable.on('channel', () => writable.useChannel());
  return {
    readable,
    writable,
    watchChannel(onAccepted, onStdout) {
      readable.on('channel', onAccepted).on('stdout', onStdout);
    },
  };
}

/** The link to a child that could not be started. Its streams carry nothing, and `exit` gives the reason. */
function unstartedLink(label: string, { failure }: FailedSpawn): Link {
  return {
    label,
    readable: new PassThrough(),
    writable: new PassThrough(),
    isStrict: false,
    isKin: true,
    lingers: true,
    exit: failure.then((error) => ({ error })),
    keepAlive: noop,
    destroy: noop,
  };
}
