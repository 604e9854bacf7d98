import { Loop, type Span, type StopOptions } from '../../loops/index.js';
import {
  CLOCK,
  type Failure,
  invalidArgument,
  isReady,
  messageOf,
  noop,
  requireOptions,
  setDraining,
  SETTINGS,
  subjectsOf,
  toGrace,
  toLength,
  watchReadiness,
} from '../../loops/internal.js';
import { joinParent } from '../child/parent-link.js';
import { holdExit, noteOwnGrace, parentGone } from '../transport/child/parent.js';
import { clusterWorker, watchDisconnect } from '../process/cluster-worker.js';
import {
  cancelExplanation,
  exitAfterFlush,
  exitNow,
  explainIfAliveAfter,
  ignoreOutputErrors,
} from './exit.js';
import { isUnderPm2 } from './pm2.js';
import { onShutdownSignal, type ShutdownSignal, toSignals } from './shutdown-signals.js';
import { stopOnStrayError } from './stray-errors.js';
import { cancelExitIfSwallowed, exitIfSwallowed } from './swallowed-failure.js';

/** Why `runUntilShutdown` returned: a signal, the end of the link with the parent, or the loop's own end. */
export type ShutdownCause<Signal extends NodeJS.Signals = ShutdownSignal> = Signal | 'parent' | 'ended';

/** The options of `runUntilShutdown`. */
export interface ShutdownOptions<Signal extends NodeJS.Signals = ShutdownSignal> extends StopOptions {
  /**
   * For this long after a signal the loop is not ready but goes on serving, so that a load balancer can notice. A loop
   * that has never been ready is stopped at once.
   */
  readonly drainDelay?: Span;
  /**
   * Ends the process afterwards, whatever handles are left. The code after the `await` runs up to its first real wait,
   * and stdout and stderr get up to 1 s to be written. The exit code is `process.exitCode`, or 1 if the loop failed.
   */
  readonly exit?: boolean;
  /**
   * The OS signals that begin a stop. Default: SIGINT, SIGTERM and SIGHUP. One that is left out has its usual effect,
   * which for these three is to end the process at once, unless the program listens for it.
   */
  readonly signals?: readonly Signal[];
}

type AnyCause = ShutdownCause<NodeJS.Signals>;

const OPTIONS = ['grace', 'drainDelay', 'exit', 'signals'];

/** Runs a loop until one of the given `signals` comes. The result's type follows that list. */
export function runUntilShutdown<Signal extends NodeJS.Signals>(
  loop: Loop,
  options: ShutdownOptions<Signal> & { readonly signals: readonly Signal[] },
): Promise<ShutdownCause<Signal>>;
/**
 * Starts a loop if need be, keeps the process alive, and stops the loop on SIGINT, SIGTERM or SIGHUP, or when the
 * link with the parent process ends. Rejects if the loop fails, and unless the program catches that, the process
 * exits with 1 under any host. An uncaught error stops the loop and exits with 1, as does a stop that misses its
 * deadline. A second signal, after half a second, kills the children and exits with 128 plus its number. In the
 * child of a `ChildLoop`, the first call makes its loop part of the parent's tree.
 *
 * @example
 * ```ts
 * import { PeriodicLoop, runUntilShutdown } from 'loopwire';
 *
 * const poll = new PeriodicLoop(() => console.log('polling'), 'poll', '10s');
 * console.log(`stopped by ${await runUntilShutdown(poll, { grace: '8s' })}`);
 * ```
 */
export function runUntilShutdown(loop: Loop, options?: ShutdownOptions): Promise<ShutdownCause>;
export async function runUntilShutdown(
  loop: Loop,
  options: ShutdownOptions<NodeJS.Signals> = {},
): Promise<AnyCause> {
  if (!(loop instanceof Loop) || options instanceof Loop) {
    throw invalidArgument(`runUntilShutdown() takes one loop. Put several in a LoopGroup.`);
  }
  const { grace, drainDelay, exit } = requireOptions(options, 'runUntilShutdown()', OPTIONS);
  const signals = toSignals(options.signals);
  const settings = loop[SETTINGS];
  const graceMs = toGrace({ grace }) ?? settings.graceMs;
  const isGraceGiven = grace !== undefined || settings.isGraceGiven;
  const shutdown = new Shutdown(loop, { grace }, toLength(drainDelay ?? 0, 'The drainDelay'));
  // The grace holds whatever begins the stop: a signal, a member's failure or a call of stop().
  loop[SETTINGS] = { ...settings, graceMs, isGraceGiven };

  cancelExplanation();
  cancelExitIfSwallowed();
  const keepAlive = setInterval(noop, 2 ** 30);
  const allowExit = holdExit();
  if (isGraceGiven) noteOwnGrace(graceMs);
  const unwatchSignals = onShutdownSignal(signals, (signal) => shutdown.drainThenStop(signal));
  const exitIfCrashed = stopOnStrayError(() => shutdown.stop('ended'));
  const worker = clusterWorker();
  const unwatchWorker = worker && watchDisconnect(worker, () => shutdown.stop('parent'));

  const parent = joinParent(loop);
  const failure = await shutdown.run();
  await parent?.leave(failure);
  loop[SETTINGS] = settings;
  await unwatchSignals();
  await exitIfCrashed(failure);
  const cause = shutdown.cause ?? (worker?.exitedAfterDisconnect ? 'parent' : 'ended');
  unwatchWorker?.();
  clearInterval(keepAlive);
  allowExit();

  // The channel to a cluster's primary or to pm2 would keep the process alive for ever.
  const isWorkerDone = worker && (failure || cause !== 'ended');
  if (isWorkerDone || isUnderPm2()) process.channel?.unref();
  // The caller's next lines run first.
  if (exit) setImmediate(() => void exitAfterFlush(failure ? 1 : 0));
  else if (!failure && cause.startsWith('SIG')) explainIfAliveAfter(graceMs);
  if (!failure) return cause;
  exitIfSwallowed(failure.error, graceMs);
  throw failure.error;
}

/** Runs a loop, and sees its stop through, whatever begins it. */
class Shutdown {
  readonly #loop: Loop;
  readonly #stopOptions: StopOptions;
  readonly #drainDelayMs: number;
  /** What is undone when the loop has ended. */
  readonly #cleanups: (() => void)[] = [];
  #hasBeenReady = false;
  #isStopping = false;
  #isOver = false;
  /** What first asked for the stop, unless that came from inside the program. */
  cause: AnyCause | undefined;

  constructor(loop: Loop, stopOptions: StopOptions, drainDelayMs: number) {
    this.#loop = loop;
    this.#stopOptions = stopOptions;
    this.#drainDelayMs = drainDelayMs;
  }

  /** Resolves when the loop has ended, with its failure if it has failed. */
  async run(): Promise<Failure | undefined> {
    const loop = this.#loop;
    try {
      loop.start();
      const joined = loop.join();
      this.#watchReadiness();
      this.#cleanups.push(subjectsOf(loop).states.observe(() => this.#watchOwnStop()));
      this.#watchOwnStop();
      this.#cleanups.push(parentGone.subscribe(() => this.stop('parent')));
      await joined;
      return undefined;
    } catch (error) {
      return { error };
    } finally {
      this.#isOver = true;
      for (const cleanup of this.#cleanups) cleanup();
    }
  }

  /** A loop that has never been ready gets no traffic, so it is stopped at once. */
  drainThenStop(cause: NodeJS.Signals): void {
    const loop = this.#loop;
    const isServing = this.#hasBeenReady && !this.#isStopping && !this.#isOver;
    if (this.#drainDelayMs === 0 || !isServing) return this.stop(cause);
    this.#noteCause(cause);
    const timer = loop[CLOCK].createTimer(() => this.stop(cause));
    timer.set(this.#drainDelayMs);
    this.#cleanups.push(() => {
      timer.clear();
      setDraining(loop, undefined);
    });
    setDraining(loop, loop[CLOCK].now());
  }

  stop(cause: AnyCause): void {
    if (this.#isOver) return;
    this.#noteCause(cause);
    this.#isStopping = true;
    this.#loop.stop(this.#stopOptions).catch((error: unknown) => exitNow(1, messageOf(error)));
  }

  /** The reader of stdout often goes with the signal. The program is ending, so its errors stay ignored for good. */
  #noteCause(cause: AnyCause): void {
    this.cause ??= cause;
    ignoreOutputErrors();
  }

  #watchReadiness(): void {
    if (this.#drainDelayMs === 0) return;
    const note = (): void => {
      this.#hasBeenReady ||= isReady(this.#loop);
    };
    this.#cleanups.push(watchReadiness(this.#loop, note));
    note();
  }

  /** A stop that something else began, such as a member's failure, has a deadline too. */
  #watchOwnStop(): void {
    const loop = this.#loop;
    if (loop.state !== 'stopping' || this.#isStopping) return;
    this.#isStopping = true;
    const heedOutputErrors = ignoreOutputErrors();
    this.#cleanups.push(() => {
      if (!this.cause) heedOutputErrors();
    });
    loop.stop().catch((error: unknown) => exitNow(1, messageOf(error), loop.status().lastError));
  }
}
