// The three ways to tell that a program is ready: a line of its output, a port, and a function.
import { connect } from 'node:net';
import { stripVTControlCharacters } from 'node:util';
import { type Cancellation, delay, LoopwireError } from '../../../loops/index.js';
import { invalidArgument, invalidValue, messageOf, show } from '../../../loops/internal.js';
import type { ProgramOutput } from './program-output.js';

/** A pattern for a line of output, a port on loopback, or a function that is polled until it gives `true`. */
export type ReadyOption = RegExp | number | ((cancellation: Cancellation) => boolean | PromiseLike<boolean>);

/** Polls are in real time, whatever the loop's clock. The wait doubles from the first span to the second. */
const FIRST_POLL_MS = 10;
const LONGEST_POLL_MS = 200;

/** Checks the option, and turns a port that is given as text into a number. */
export function toReady(ready: ReadyOption | string | undefined): ReadyOption | undefined {
  if (ready === undefined || ready instanceof RegExp || typeof ready === 'function') return ready;
  const port = typeof ready === 'string' && /^\d+$/.test(ready.trim()) ? Number(ready) : ready;
  if (typeof port !== 'number') {
    throw invalidArgument(
      `The ready option must be a RegExp, a port number or a function, not ${show(ready)}.`,
    );
  }
  if (Number.isInteger(port) && port >= 1 && port <= 65_535) return port;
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

  /** What a program must bring about before it may exit, as a clause. A function may be meant to outlast it. */
  get awaited(): string | undefined {
    const ready = this.#ready;
    if (ready instanceof RegExp) return `a line of its output matched ${String(ready)}`;
    return typeof ready === 'number' ? `it listened on port ${ready}` : undefined;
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
    if (ready instanceof RegExp) return matchLine(ready, output, cancellation);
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

/** Resolves at a line that matches. A prompt never gets a line end, so it counts once it has stood for a while. */
function matchLine(pattern: RegExp, output: ProgramOutput, cancellation: Cancellation): Promise<void> {
  // Unlike `test`, `search` keeps no position in a pattern that has the flag g.
  const matches = (text: string): boolean =>
    text.search(pattern) >= 0 || stripVTControlCharacters(text).search(pattern) >= 0;
  return new Promise((resolve) => {
    let unfinished: string[] = [];
    const poll = setInterval(() => {
      const before = unfinished;
      unfinished = output.unfinished;
      if (unfinished.some((text) => before.includes(text) && matches(text))) finish();
    }, LONGEST_POLL_MS).unref();
    const finish = (): void => {
      clearInterval(poll);
      output.onLine = undefined;
      resolve();
    };
    output.onLine = (text) => {
      if (matches(text)) finish();
    };
    cancellation.subscribe(finish);
  });
}

async function isListening(port: number, cancellation: Cancellation): Promise<boolean> {
  return (await accepts('127.0.0.1', port, cancellation)) || accepts('::1', port, cancellation);
}

function accepts(host: string, port: number, cancellation: Cancellation): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect({ host, port });
    socket.on('connect', () => {
      // A socket that happens to get the port as its own connects to itself.
      resolve(socket.localPort !== port);
      socket.destroy();
    });
    socket.on('error', () => resolve(false));
    const unsubscribe = cancellation.subscribe(() => socket.destroy());
    socket.on('close', () => {
      unsubscribe();
      resolve(false);
    });
  });
}
