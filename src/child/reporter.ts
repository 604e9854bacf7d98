// In a child: tells the parent how the tree is doing. It looks at the tree now and then and sends only what has
// changed, so runs cost nothing extra, many busy loops make one message, and idle ones make none.
import { checkHealth, type Health, type Loop, pathOf } from '../../loops/index.js';
import { isReady, messageOf } from '../../loops/internal.js';
import { relayedErrors } from '../control/child-tree.js';
import { describe, MAX_ERROR_CHARS } from '../control/describe.js';
import { placesOf } from '../control/tree.js';
import { INSIDE, type IpcSession } from '../session/session.js';
import { errorToText } from '../session/values/remote-errors.js';
import type { ErrorNote, Report, ToChild, ToParent } from './protocol.js';

/**
 * Whoever lists the loops asks for them. Unasked, they are described only in case the child then blocks or dies, and
 * so seldom that this takes half a percent of the time.
 */
const WAIT_PER_WORK = 200;
/** Only the gravest of more problems than this are sent. */
const MAX_PROBLEMS = 1000;
/** A message describes no more loops than this, so that a tree of any size can be sent. */
const LOOPS_PER_MESSAGE = 1000;
/** Further errors between two pulses are sent as one. */
const MAX_ERRORS = 50;

interface SurvivedError {
  readonly source: Loop;
  readonly error: unknown;
  readonly isHandled: boolean;
}

export class Reporter {
  readonly #top: Loop;
  readonly #session: IpcSession<ToParent, ToChild>;
  /** What the parent has been told, as JSON. The loops are by path, in their order. */
  #sentHealth = '';
  #sentLoops = new Map<string, string>();
  #loopsDueAt = 0;
  #errorCount = 0;
  /** The errors that were held back, and the one that will stand for them. */
  #excess: { readonly count: number; readonly sample: SurvivedError } | undefined;

  constructor(top: Loop, session: IpcSession<ToParent, ToChild>) {
    this.#top = top;
    this.#session = session;
  }

  /** The regular report. It is left out while the parent has yet to read the last one. */
  pulse(health: Health): void {
    if (this.#session[INSIDE].isBackedUp) return;
    this.#send(health, performance.now() >= this.#loopsDueAt);
  }

  /** The tree's readiness has changed, or it has ended. Describing a large one now would slow its start or its stop. */
  reportChange(): void {
    this.#send(checkHealth(this.#top), this.#sentLoops.size <= LOOPS_PER_MESSAGE);
  }

  /** Reports everything now. */
  report(): void {
    this.#send(checkHealth(this.#top), true);
  }

  reportError(survived: SurvivedError): void {
    if (++this.#errorCount <= MAX_ERRORS) return this.#tell('error', toNote(survived));
    const { count = 0, sample = survived } = this.#excess ?? {};
    // An error that nobody has dealt with must not hide behind one that is not printed.
    this.#excess = { count: count + 1, sample: sample.isHandled ? survived : sample };
  }

  #send({ problems: all }: Health, withLoops: boolean): void {
    this.#sendExcess();
    const problems = all
      // As with any member, it is for the parent's own top loop to say that the program is stopping.
      .filter(({ kind }) => kind !== 'stopping')
      .slice(0, MAX_PROBLEMS)
      .map((problem) => ({ ...problem, message: problem.message.slice(0, MAX_ERROR_CHARS) }));
    const health = { isReady: isReady(this.#top), problems };
    const text = JSON.stringify(health);
    // The loops go first, so that a child that is known to be ready can be listed.
    if (withLoops) this.#sendLoops();
    if (text !== this.#sentHealth) this.#tell('report', { health });
    this.#sentHealth = text;
  }

  #sendLoops(): void {
    const began = performance.now();
    const loops = placesOf(this.#top).map(describe);
    const before = this.#sentLoops;
    const after = (this.#sentLoops = new Map(loops.map((loop) => [loop.path, JSON.stringify(loop)])));
    const changed = loops.filter(({ path }) => before.get(path) !== after.get(path));
    const [earlierPaths, paths] = [[...before.keys()], [...after.keys()]];
    const hasSamePaths =
      before.size === after.size && paths.every((path, index) => path === earlierPaths[index]);
    for (let first = 0; first < changed.length; first += LOOPS_PER_MESSAGE)
      this.#tell('report', { changed: changed.slice(first, first + LOOPS_PER_MESSAGE) });
    if (!hasSamePaths) this.#tell('report', { paths });
    this.#loopsDueAt = began + WAIT_PER_WORK * (performance.now() - began);
  }

  #sendExcess(): void {
    const excess = this.#excess;
    this.#errorCount = 0;
    this.#excess = undefined;
    if (!excess) return;
    const { count, sample } = excess;
    const message = `${count} more errors came too fast to be sent one by one, such as: ${messageOf(sample.error)}`;
    this.#tell(
      'error',
      toNote(count === 1 ? sample : { ...sample, source: this.#top, error: new Error(message) }),
    );
  }

  /** The message is written at once, since a run may block the process before this tick ends. */
  #tell(name: 'report' | 'error', value: Report | ErrorNote): void {
    void this.#session.notify(name, value as never);
    this.#session[INSIDE].flush();
  }
}

/** An error from a grandchild goes on as it came. */
function toNote({ source, error, isHandled }: SurvivedError): ErrorNote {
  return {
    ...(relayedErrors.get(error as object) ?? { path: pathOf(source), error: errorToText(error) }),
    isHandled,
  };
}
