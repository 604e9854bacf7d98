import { type Cancellation, type Clock, LoopwireError } from '../../../loops/index.js';
import { type Channel, noop, show } from '../../../loops/internal.js';
import type { SessionOutput } from '../../session/types.js';
import { commandLineOf } from '../../transport/child/process-list.js';
import { type Child, type FailedSpawn, spawnChild, type SpawnOptions } from '../../transport/child/spawn.js';
import { ProgramOutput } from './program-output.js';
import { isWrapper } from './wrappers.js';

/** A program that was reached late is killed 250 ms before its stop must have ended. */
const DIE_WITHIN_MS = 150;

/** All that it takes to run a program. */
export interface ProgramSettings extends SpawnOptions {
  readonly name: string;
  readonly command: string;
  readonly args: readonly string[];
  readonly stopSignal: NodeJS.Signals;
  readonly keepsStdinOpen: boolean;
  readonly isUnref: boolean;
  readonly channel: Channel<SessionOutput>;
}

/** The time that a program has to end. */
export interface ProgramGrace {
  readonly clock: Clock;
  readonly ms: number;
  /** Requested when the time is up, which a second stop may bring forward. */
  readonly ended: Cancellation;
  /** Called once, if anything had to be killed. `what` can begin a sentence. */
  onKilled(this: void, what: string): void;
}

/** One run of a program, in a process group of its own. */
export class Program {
  readonly #settings: ProgramSettings;
  readonly #child: Child;
  readonly output: ProgramOutput;

  /** If this process dies, the program gets its stop signal and then `graceMs`. */
  static start(settings: ProgramSettings, graceMs: number): Program | FailedSpawn {
    const stdin = settings.keepsStdinOpen ? 'pipe' : 'ignore';
    const child = spawnChild(settings.command, settings.args, settings, [stdin, 'pipe', 'pipe']);
    return 'failure' in child ? child : new Program(settings, child, graceMs);
  }

  private constructor(settings: ProgramSettings, child: Child, graceMs: number) {
    const { stdin, stdout, stderr } = child.process;
    this.#settings = settings;
    this.#child = child;
    this.output = new ProgramOutput(settings.name, { stdout: stdout!, stderr: stderr! }, settings.channel);
    child.group.endWithParent(graceMs, settings.stopSignal);
    stdin?.on('error', noop);
    if (settings.isUnref) child.keepAlive(false);
  }

  /** Resolves when the program itself has exited. What it started may still run. */
  get exited(): Promise<unknown> {
    return this.#child.exit;
  }

  get hasExited(): boolean {
    const { exitCode, signalCode } = this.#child.process;
    return exitCode !== null || signalCode !== null;
  }

  /** Whether it has exited in any other way than with code 0. */
  get hasCrashed(): boolean {
    return this.hasExited && this.#child.process.exitCode !== 0;
  }

  get pid(): number | undefined {
    return this.hasExited ? undefined : this.#child.pid;
  }

  get label(): string {
    return `program ${show(this.#settings.command)} (pid ${this.#child.pid})`;
  }

  /** The error that says how the program has exited. `more` goes on with its first sentence. */
  exitError(more = '.'): Error {
    const { exitCode, signalCode: signal } = this.#child.process;
    const how = signal ? `was killed by ${signal}` : `exited with code ${exitCode}`;
    const message = `The ${this.label} ${how}${more}${this.output.explainExit()}`;
    const stderr = this.output.stderrTail;
    const details = signal ? { signal, stderr } : { exitCode, stderr };
    return Object.assign(new LoopwireError('ERR_PROCESS_EXITED', message), details);
  }

  /**
   * Signals the program alone, so that it can end its own children in order, and then whatever it has left behind.
   * When the grace ends, the whole group is killed. Resolves when all are gone.
   */
  async end({ clock, ms, ended, onKilled }: ProgramGrace): Promise<void> {
    const { pid, group, process: child } = this.#child;
    const { stopSignal } = this.#settings;
    this.#child.keepAlive(true);
    if (!this.hasExited) child.kill(stopSignal);
    child.stdin?.destroy();
    group.noteSignalled(ms);

    let haveFollowersHeard = false;
    const halfway = clock.createTimer(() => {
      haveFollowersHeard = isWrapper(commandLineOf(pid)) && group.signalFollowers(stopSignal);
    });
    halfway.set(ms / 2);
    const unsubscribe = ended.subscribe(() => {
      const isProgramKilled = !this.hasExited;
      const isAnyKilled = isProgramKilled || group.followers().length > 0;
      group.kill('SIGKILL');
      if (isAnyKilled) onKilled(isProgramKilled ? `The ${this.label}` : `What the ${this.label} had started`);
    });

    await this.exited;
    halfway.clear();
    if (!haveFollowersHeard) group.kill(stopSignal);
    await group.untilEmpty(() => ended.isRequested());
    unsubscribe();
    await Promise.all([group.killAndWait(DIE_WITHIN_MS), this.output.readRest()]);
    this.output.close();
  }
}
