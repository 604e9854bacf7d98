import { LoopwireError } from '../../loops/index.js';
import { noop } from '../../loops/internal.js';
import { keepAlive, type Link } from './link.js';
import { onParentGone } from './parent.js';

const PARENT_CHECK_MS = 1000;

let isTaken = false;

/** A link over this process's stdin and stdout. `exitAfterMs` is how long the process may outlive its input. */
export function stdioLink(exitAfterMs: number | undefined): Link {
  if (isTaken) {
    throw new LoopwireError(
      'ERR_STDIO_TAKEN',
      'This process has had its stdio session already, and can have only one.',
    );
  }
  isTaken = true;
  const { stdin, stdout } = process;
  const write = redirectStdout();
  const stopWatching = exitAfterMs === undefined ? noop : watchParentWhilePaused();
  return {
    label: 'the parent',
    readable: stdin,
    writable: stdout,
    write,
    isStrict: true,
    isKin: true,
    lingers: false,
    isLifeline: exitAfterMs !== undefined,
    onInputEnd() {
      stopWatching();
      onParentGone(exitAfterMs);
    },
    keepAlive: (isOn) => keepAlive(isOn, stdin),
    destroy: () => void stdin.destroy(),
  };
}

/** Redirects `process.stdout.write` to stderr for the rest of the process's life. Returns the original method. */
function redirectStdout(): Link['write'] {
  const { stdout, stderr } = process;
  const write = stdout.write.bind(stdout);
  stdout.write = (...args: unknown[]) => stderr.write(...(args as [string]));
  stderr.on('drain', () => stdout.emit('drain'));
  // With the parent dead, a log line must not crash the child in the middle of its clean-up.
  stderr.on('error', noop);
  return write;
}

/**
 * Polls for the parent's death while stdin is paused. A paused stream does not report its end, so a child with a
 * full inbox would otherwise never notice. Returns the function that stops the polling.
 */
function watchParentWhilePaused(): () => void {
  const { stdin, ppid } = process;
  let timer: NodeJS.Timeout | undefined;
  // A dead parent can have left only a pipe's worth of input, so that is read to its end even into a full inbox.
  const check = (): void => {
    if (process.ppid !== ppid) stdin.on('pause', () => stdin.resume()).resume();
  };
  const start = (): void => void (timer ??= setInterval(check, PARENT_CHECK_MS).unref());
  const stop = (): void => {
    if (stdin.isPaused()) return;
    clearInterval(timer);
    timer = undefined;
  };
  stdin.on('pause', start).on('resume', stop);
  return () => {
    clearInterval(timer);
    stdin.off('pause', start).off('resume', stop);
  };
}
