// A small shell process that ends this process's children once this process has gone, however that came about.
// It reads a pipe whose other end only this process holds, so the end of its input means that this process is dead.
import { spawn } from 'node:child_process';
import type { Writable } from 'node:stream';
import { noop } from '../../../loops/internal.js';

/** How a process group is ended if it is left behind. The times count from the end of this process. */
export interface OrphanPlan {
  /** Sent first, or 0 for none. */
  readonly signal: NodeJS.Signals | 0;
  readonly signalAfterMs: number;
  readonly killAfterMs: number;
}

// Each line of input is `SLOT PID SIGNAL MS MS`, or `SLOT` alone when that group has gone. A group is looked at ten
// times a second and forgotten as soon as it is empty, since its id may then be given to another. Each distinct
// span has one `sleep` as its timer. The last line ends those, as the watcher has a process group of its own.
const SCRIPT = `# loopwire: ends the children of its parent when that has gone
trap '' HUP INT TERM
last=0
while read -r slot plan; do
  eval "slot$slot=\\$plan"
  [ "$slot" -gt "$last" ] && last=$slot
done
passed() {
  [ "$1" = 0 ] && return 0
  eval "timer=\\$timer$1"
  if [ -z "$timer" ]; then
    fraction=$(($1 % 1000 + 1000))
    { sleep "$(($1 / 1000)).\${fraction#1}" || sleep $((($1 + 999) / 1000)); } &
    eval "timer$1=\\$!"
    return 1
  fi
  [ "$timer" != over ] && kill -0 "$timer" && return 1
  eval "timer$1=over"
}
while :; do
  left= slot=0
  while [ "$slot" -le "$last" ]; do
    eval "set -- \\$slot$slot"
    plan=
    if [ -n "$1" ] && kill -0 "-$1"; then
      signal=$2
      passed "$3" && kill "-$signal" "-$1" && signal=0
      if passed "$4"; then kill -KILL "-$1"; else plan="$1 $signal $3 $4" left=1; fi
    fi
    eval "slot$slot=\\$plan"
    slot=$((slot + 1))
  done
  [ -z "$left" ] && kill -KILL 0
  sleep 0.1 || sleep 1
done`;

/** By slot. Slots are used again, so that the watcher's memory follows the number of children at one time. */
const lines = new Map<number, string>();
const freeSlots: number[] = [];
let input: Writable | undefined;
let isUnavailable = process.platform === 'win32';

/** Has the watcher follow this plan for a group. Returns the function that takes the group off its list. */
export function watchGroup(pid: number, { signal, signalAfterMs, killAfterMs }: OrphanPlan): () => void {
  const slot = freeSlots.pop() ?? lines.size;
  const whole = (ms: number): number => Math.ceil(Math.min(ms, 2 ** 31 - 1));
  const line = `${slot} ${pid} ${signal && signal.slice(3)} ${whole(signalAfterMs)} ${whole(killAfterMs)}\n`;
  lines.set(slot, line);
  if (input) input.write(line);
  else if (signalAfterMs === 0) startWatcher();
  else startWatcherSoon();
  let isListed = true;
  return () => {
    if (!isListed) return;
    isListed = false;
    lines.delete(slot);
    freeSlots.push(slot);
    input?.write(`${slot}\n`);
  };
}

/**
 * Starting the watcher blocks for some milliseconds, which cost nothing while a child boots. So the other children
 * of this tick go first. That is safe for one that is not signalled at once, since it notices the end of its input.
 */
export function startWatcherSoon(): void {
  if (isUnavailable || input || process.listeners('exit').includes(startWatcher)) return;
  process.on('exit', startWatcher);
  process.nextTick(() => {
    process.off('exit', startWatcher);
    startWatcher();
  });
}

/** Where this fails the program goes on without a watcher. It is tried again with the next child. */
function startWatcher(): void {
  if (isUnavailable || input) return;
  const onError = (error: unknown): void => {
    isUnavailable ||= /ENOENT|EACCES/.test((error as NodeJS.ErrnoException).code ?? '');
  };
  try {
    const watcher = spawn('/bin/sh', ['-c', SCRIPT], {
      cwd: '/',
      env: { PATH: `/usr/bin:/bin:${process.env.PATH ?? ''}` },
      detached: true,
      stdio: ['pipe', 'ignore', 'ignore'],
    });
    watcher.on('error', onError).unref();
    if (watcher.pid === undefined) return;
    input = watcher.stdin.on('error', noop);
    (input as Partial<NodeJS.RefCounted>).unref?.();
    input.write([...lines.values()].join(''));
    watcher.on('exit', () => (input = undefined));
  } catch (error) {
    onError(error);
  }
}
