// The three ways to tell that a program is ready: a line of its output, a port, and a function.
import { type Cancellation, delay, LoopwireError } from '../../../loops/index.js';
import { invalidArgument, invalidValue, messageOf, show } from '../../../loops/internal.js';
import type { ProgramOutput } from './program-output.js';

/** A pattern for a line of output, a port on loopback, or a function that is polled until it gives `true`. */
export type ReadyOption = RegExp | number | ((cancellation: Cancellation) => boolean | PromiseLike<boolean>);

/** Polls are in real time, whatever the loop's clock. The wait doubles from the first span to the second. */
const FIRST_POLL_MS = 10;
const LONGEST_POLL_MS = 200;

export function requireReady(ready: ReadyOption | undefined): void {
  if (ready === undefined || ready instanceof RegExp || typeof ready === 'function') return;
  if (typeof ready !== 'number') {
    throw invalidArgument(
      `The ready option must be a RegExp, a port number or a function, not ${show(ready)}.`,
    );
  }
  if (Number.isInteger(ready) && ready >= 1 && ready <= 65_535) return;
  throw invalidValue(`The ready option's port must be a whole number from 1 to 65535, not ${show(ready)}.`);
}

/** The wait for one start of a program to be ready. */
export class ReadyCheck {
  readonly #ready: ReadyOption | undefined;
  readonly #isUnref: boolean;
  #lastAnswer = 'has not answered';

  constructor(ready: ReadyOption | undefined, isUnref: boolean) {
    this.#ready = ready;
    this.#isUnref = isUnref;
  }

  /** What is still missing, as a clause. */
  get missing(): string {
    const ready = this.#ready;
    if (ready instanceof RegExp) return `no line of its output matched ${String(ready)}`;
    if (typeof ready === 'number') return `nothing listens on port ${ready}`;
    return `its ready function ${this.#lastAnswer}`;
  }

  /** Rejects if the port answers before the program has been started, since the check would then prove nothing. */
  async requireFreePort(port: number, command: string, cancellation: Cancellation): Promise<void> {
    if (!(await isListening(port, cancellation))) return;
    const message = `Cannot start ${show(command)}: its port ${port} is already in use.`;
    throw new LoopwireError('ERR_ADDRESS_IN_USE', message);
  }

  /** Resolves when the program is ready. */
  async wait(output: ProgramOutput, cancellation: Cancellation): Promise<void> {
    const ready = this.#ready;
    if (ready === undefined) return;
    if (ready instanceof RegExp) return matchLine(ready, output);
    const ask =
      typeof ready === 'number' ? () => isListening(ready, cancellation) : () => ready(cancellation);
    for (let ms = FIRST_POLL_MS; ; ms = Math.min(ms * 2, LONGEST_POLL_MS)) {
      try {
        const answer = await ask();
        if (answer) return;
        this.#lastAnswer = `last gave ${show(answer)}`;
      } catch (error) {
        this.#lastAnswer = `last threw ${show(messageOf(error))}`;
      }
      await delay(ms, { signal: cancellation, unref: this.#isUnref });
    }
  }
}

function matchLine(pattern: RegExp, output: ProgramOutput): Promise<void> {
  return new Promise((resolve) => {
    output.onLine = (text) => {
      // Unlike `test`, `search` keeps no position in a pattern that has the flag g.
      if (text.search(pattern) < 0) return;
      output.onLine = undefined;
      resolve();
    };
  });
}

async function isListening(port: number, cancellation: Cancellation): Promise<boolean> {
  return (await accepts('127.0.0.1', port, cancellation)) || accepts('::1', port, cancellation);
}

function accepts(host: string, port: number, cancellation: Cancellation): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = process.getBuiltinModule('node:net').connect({ host, port });
    // A socket that happens to get the port as its own connects to itself.
    socket.on('connect', () => (resolve(socket.localPort !== port), socket.destroy()));
    socket.on('error', () => resolve(false));
    const unsubscribe = cancellation.subscribe(() => socket.destroy());
    socket.on('close', () => (unsubscribe(), resolve(false)));
  });
}
