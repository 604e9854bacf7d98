import { constants } from 'node:os';
import type { Observable } from 'rxjs';
import { type Cancellation, Loop, race, TimeoutError } from '../../../loops/index.js';
import {
  Channel,
  CLOCK,
  expectedGraceMs,
  FAIL,
  HALT,
  invalidValue,
  isCancellation,
  LOOP_OPTIONS,
  PAST_GRACE_MS,
  report,
  REQUEST,
  requireOptions,
  SETTINGS,
  show,
  showMillis,
  STARTUP,
  Startup,
  type StartupOptions,
  STOPPING,
  type Stopping,
  Token,
  whoUsedGrace,
} from '../../../loops/internal.js';
import type { SessionOutput } from '../../session/types.js';
import { requireCommand, type SpawnOptions } from '../../transport/child/spawn.js';
import { Program, type ProgramSettings } from './program.js';
import { ReadyCheck, type ReadyOption, toReady } from './ready-check.js';

/** The options of `ProcessLoop`. */
export interface ProcessLoopOptions extends StartupOptions, SpawnOptions {
  /**
   * How to tell that the program is ready: a pattern for a line on its stdout or stderr, a port on loopback that
   * accepts connections, or a function that is polled until it gives `true`. Default: as soon as it has started. A port
   * may be text, and a pattern need not allow for colours. An exit before the line or the port is a failure. A function
   * that throws counts as `false`, and is called again within 200 ms. A port that accepts connections before the
   * program has been started fails the start with `ERR_ADDRESS_IN_USE`.
   */
  readonly ready?: ReadyOption | string;
  /** With `'open'`, stdin is a pipe that stays open until the stop, for watchers that quit when it ends. */
  readonly stdin?: 'open';
  /**
   * What the program is sent when the loop is stopped. Default: SIGTERM. If it is a shell or a runner of npm scripts,
   * and is still there after half of the grace, the rest of its process group is sent the same. When it has exited,
   * what is left of its process group gets that signal too.
   */
  readonly stopSignal?: NodeJS.Signals;
}

const OPTIONS = ['ready', 'stdin', 'stopSignal', 'cwd', 'env', 'startTimeout', ...LOOP_OPTIONS];

/**
 * Runs any program, with no shell and in a process group of its own. In a group, the members after it start only
 * when it is ready. An exit with code 0 ends the loop, and any other that was not asked for fails it.
 *
 * @example
 * ```ts
 * import { ProcessLoop, runUntilShutdown } from 'loopwire';
 *
 * await runUntilShutdown(new ProcessLoop('redis-server', ['--port', '6380'], { ready: 6380 }));
 * ```
 */
export class ProcessLoop extends Loop {
  /** @internal */
  override readonly [STARTUP]: Startup;
  readonly #settings: ProgramSettings;
  readonly #ready: ReadyOption | undefined;
  #program: Program | undefined;

  /** The loop's name is by default that of the command, without its folder. */
  constructor(command: string, args: readonly string[] = [], options: ProcessLoopOptions = {}) {
    requireCommand(command, args);
    requireOptions(options, 'A ProcessLoop', new.target === ProcessLoop ? OPTIONS : undefined);
    super({ ...options, name: options.name ?? (command.split(/[/\\]/).at(-1) || command) });
    const { stdin, stopSignal = 'SIGTERM', cwd, env } = options;
    this.#ready = toReady(options.ready);
    if (stdin !== undefined && stdin !== 'open')
      throw invalidValue(`The stdin option must be 'open' or left out, not ${show(stdin)}.`);
    if (!Object.hasOwn(constants.signals, stopSignal)) {
      throw invalidValue(
        `The stopSignal must be a signal's name, such as 'SIGINT', not ${show(stopSignal)}.`,
      );
    }
    this.#settings = {
      name: this.name,
      command,
      args: [...args],
      cwd,
      env,
      stopSignal,
      keepsStdinOpen: stdin === 'open',
      isUnref: this[SETTINGS].unref,
      channel: new Channel(),
    };
    this[STARTUP] = new Startup(this, options);
  }

  /** The id of the program's process, while it runs. */
  get pid(): number | undefined {
    return this.#program?.pid;
  }

  /**
   * Each line that the program prints, over all its starts. A carriage return ends a line too, as in progress bars.
   * While it has a subscriber, the lines are not shown.
   */
  get output$(): Observable<SessionOutput> {
    return this.#settings.channel.values$;
  }

  protected override async loop(): Promise<void> {
    const check = new ReadyCheck(this.#ready, this[SETTINGS].unref);
    try {
      const isReady = await this[STARTUP].attempt(
        (cancellation) => this.#start(check, cancellation),
        () => this.#explainTimeout(check),
      );
      const program = this.#program!;
      if (isReady && !program.hasCrashed) this[STARTUP].markReady();
      await race([program.exited], { signal: this.cancellation });
      await program.output.readRest();
      if (program.hasCrashed) throw program.exitError();
      if (!isReady && check.awaited) {
        throw program.exitError(
          ` before ${check.awaited}. If it puts itself in the background, give it the option that keeps it in the foreground.`,
        );
      }
    } catch (error) {
      if (!this.#program) throw error;
      if (!(this[STOPPING] && isCancellation(error))) this[FAIL](error);
    }
    // Whatever has ended the loop, the program and its own children get a grace.
    await this.#end(this.#program!, this[HALT]()!);
    this.#program = undefined;
  }

  /** If other members have used up the grace, the program still gets a moment, in which it may save its data. */
  async #end(program: Program, { isLate, graceLeft, expired }: Stopping): Promise<void> {
    const clock = this[CLOCK];
    const momentEnded = new Token();
    const moment = clock.createTimer(() => momentEnded[REQUEST]());
    if (isLate) moment.set(PAST_GRACE_MS);
    const onKilled = (what: string): void => {
      const when = isLate ? `${showMillis(PAST_GRACE_MS)} after the grace` : 'when the grace ran out';
      report(
        this,
        new TimeoutError(`${what} was still running ${when}, and was killed.${whoUsedGrace(this)}`),
      );
    };
    const time = isLate ? { ms: PAST_GRACE_MS, ended: momentEnded } : { ms: graceLeft, ended: expired };
    await program.end({ clock, ...time, onKilled });
    moment.clear();
  }

  /** Gives `true` when the program is ready, or `false` when it has exited without having been. */
  async #start(check: ReadyCheck, cancellation: Cancellation): Promise<boolean> {
    if (typeof this.#ready === 'number') {
      await check.requireFreePort(this.#ready, this.#settings.command, cancellation);
      cancellation.throwIfRequested();
    }
    const program = Program.start(this.#settings, expectedGraceMs(this));
    if ('failure' in program) throw await program.failure;
    this.#program = program;
    const exited = program.exited.then(() => program.output.readRest()).then(() => false);
    const ready = (until: Cancellation): Promise<boolean> =>
      check.wait(program.output, until).then(() => true);
    return race([exited, ready], { signal: cancellation });
  }

  #explainTimeout(check: ReadyCheck): string {
    const tail = this.#program?.output.tail;
    return `: ${check.missing}.${tail ? `\nIts output ended with:\n${tail}` : ' It has printed nothing.'}`;
  }
}
