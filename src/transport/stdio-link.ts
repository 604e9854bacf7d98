import type { Readable } from 'node:stream';
import { LoopwireError } from '../../loops/index.js';
import { noop } from '../../loops/internal.js';
import { acceptChannel } from './child/accept-channel.js';
import { OFFER_VARIABLE } from './child/channel.js';
import { keepAlive, type Link } from './link.js';
import { onParentGone, watchOwnGrace } from './child/parent.js';

const PARENT_CHECK_MS = 1000;

let isTaken = false;

/**
 * The link to this process's parent: over the channel if the parent has offered one, or else over stdin and stdout.
 * `exitAfterMs` is how long the process may outlive its input.
 */
export function stdioLink(exitAfterMs: number | undefined): Link {
  if (isTaken) {
    throw new LoopwireError(
      'ERR_STDIO_TAKEN',
      'This process has had its stdio session already, and can have only one.',
    );
  }
  isTaken = true;
  const hasOffer = process.env[OFFER_VARIABLE] !== undefined;
  const channel = acceptChannel();
  const write = redirectStdout();
  const input = channel?.input ?? process.stdin;
  const stopWatching = exitAfterMs === undefined ? noop : watchParentWhilePaused(input);
  // The parent ends stdin together with the channel, and a program that listens for that end is to hear it.
  channel?.input.once('end', () => process.stdin.on('error', noop).resume());
  return {
    label: 'the parent',
    readable: input,
    ...(channel ? { writable: channel.output } : { writable: process.stdout, write }),
    isStrict: true,
    isKin: true,
    lingers: false,
    isLifeline: exitAfterMs !== undefined,
    askToEndWithParent(ask) {
      // Only a parent that offers a channel understands the question, and accepting the channel has asked it already.
      if (!hasOffer || exitAfterMs === undefined) return;
      const graceMs = watchOwnGrace(ask);
      if (graceMs !== undefined || !channel) ask(graceMs ?? 0);
    },
    onInputEnd() {
      stopWatching();
      onParentGone(exitAfterMs);
    },
    keepAlive: (isOn) => keepAlive(isOn, input),
    destroy() {
      if (!input.readableEnded) process.stdin.destroy();
      input.destroy();
    },
  };
}

/** Redirects `process.stdout.write` to stderr for the rest of the process's life. Returns the original method. */
function redirectStdout(): Link['write'] {
  const { stdout, stderr } = process;
  const write = stdout.write.bind(stdout);
  stdout.write = (...args: unknown[]) => stderr.write(...(args as [string]));
  stderr.on('drain', () => stdout.emit('drain'));
  // With the parent dead, a log line must not crash the child in the middle of its clean-up.
  for (const stream of [stdout, stderr]) stream.on('error', noop);
  return write;
}

/**
 * Polls for the parent's death while the input is paused. A paused stream does not report its end, so a child with a
 * full inbox would otherwise never notice. Returns the function that stops the polling.
 */
function watchParentWhilePaused(input: Readable): () => void {
  const { ppid } = process;
  let timer: NodeJS.Timeout | undefined;
  // A dead parent can have left only a pipe's worth of input, so that is read to its end even into a full inbox.
  const check = (): void => {
    if (process.ppid !== ppid) input.on('pause', () => input.resume()).resume();
  };
  const start = (): void => {
    timer ??= setInterval(check, PARENT_CHECK_MS).unref();
  };
  const stop = (): void => {
    if (input.isPaused()) return;
    clearInterval(timer);
    timer = undefined;
  };
  input.on('pause', start).on('resume', stop);
  return () => {
    clearInterval(timer);
    input.off('pause', start).off('resume', stop);
  };
}
