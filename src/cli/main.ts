#!/usr/bin/env node
// The `loopwire` command.
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { stderr, stdout } from 'node:process';
import { DeferredCancellation } from '../../loops/index.js';
import { messageOf, noop } from '../../loops/internal.js';
import { readArguments, UsageError } from './arguments.js';
import { checkUsage, commandNamed, helpFor } from './commands.js';
import { oneLine } from './text.js';

const interrupt = new DeferredCancellation();
let interruptedBy: NodeJS.Signals | undefined;

async function main(argv: readonly string[]): Promise<void> {
  const { words: all, options } = readArguments(argv);
  const [name, ...words] = all;
  if (options.version) {
    const { version } = createRequire(import.meta.url)('loopwire/package.json') as { version: string };
    stdout.write(`${version}\n`);
    return;
  }
  if (name === 'help' || options.help) {
    stdout.write(helpFor(name === 'help' ? words[0] : name));
    return;
  }
  if (name === undefined) {
    process.exitCode = 2;
    stderr.write(helpFor(undefined));
    return;
  }
  checkUsage(name, words, options);
  const run = await commandNamed(name).load();

  // Signals are caught so that the command can cancel its request, end its child and restore the screen.
  const listeners = (['SIGINT', 'SIGTERM', 'SIGHUP'] as const).map((signal) => {
    const listener = (): void => {
      interruptedBy ??= signal;
      interrupt.cancel(signal);
    };
    process.on(signal, listener);
    return () => process.off(signal, listener);
  });
  try {
    await run({ words, options, signal: interrupt.cancellation });
  } finally {
    for (const remove of listeners) remove();
  }
}

function fail(error: unknown): void {
  stderr.write(`loopwire: ${oneLine(messageOf(error))}\n`);
  process.exitCode = error instanceof UsageError ? 2 : 1;
}

stderr.on('error', noop);
stdout.on('error', (error: NodeJS.ErrnoException) => {
  // A reader that has had enough, as `head` does, is no failure.
  if (error.code !== 'EPIPE' && !interrupt.cancellation.isRequested())
    fail(`Cannot write the output: ${messageOf(error)}`);
  interrupt.cancel(error);
});

await main(process.argv.slice(2)).catch((error: unknown) => {
  if (interruptedBy) process.exitCode = 128 + constants.signals[interruptedBy];
  // Otherwise only a failed stdout cancels the command, and its listener has dealt with that.
  else if (!interrupt.cancellation.isRequested()) fail(error);
});
// Output that nobody reads would otherwise keep the process alive after the signal.
if (interruptedBy && stdout.writableLength > 0) process.exit();
