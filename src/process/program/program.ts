import type { ChildProcess } from 'node:child_process';
import { type Cancellation, LoopwireError } from '../../../loops/index.js';
import { type Channel, noop, show } from '../../../loops/internal.js';
import type { SessionOutput } from '../../session/types.js';
import { spawnError, type SpawnOptions } from '../../transport/child/child-link.js';
import { keepAlive } from '../../transport/link.js';
import { ProcessGroup } from '../../transport/child/process-group.js';
import { ProgramOutput } from './program-output.js';

/** All that it takes to run a program. */
export interface ProgramSettings extends SpawnOptions {
  readonly name: string;
  readonly command: string;
  readonly args: readonly string[];
  readonly stopSignal: NodeJS.Signals;
  readonly isUnref: boolean;
  readonly channel: Channel<SessionOutput>;
}

/** One run of a program, in a process group of its own. */
export class Program {
  readonly #settings: ProgramSettings;
  readonly #child: ChildProcess;
  readonly #group: ProcessGroup;
  readonly output: ProgramOutput;
  /** Resolves when the program itself has exited. What it started may still run. */
  readonly exited: Promise<void>;

  /** Gives the program at once, or a promise that rejects with the reason why it cannot be started. */
  static start(settings: ProgramSettings, graceMs: number): Program | Promise<never> {
    const { command, args, cwd, env } = settings;
    try {
      const child = process.getBuiltinModule('node:child_process').spawn(command, args, {
        cwd,
        env,
        detached: process.platform !== 'win32',
        windowsHide: true,
        stdio: ['ignore', 'pipe', 'pipe'],
      });
      if (child.pid !== undefined) return new Program(settings, child, graceMs);
      return new Promise((_, reject) =>
        child.on('error', (error) => reject(spawnError(command, cwd, error))),
      );
    } catch (error) {
      return Promise.reject(spawnError(command, cwd, error));
    }
  }

  private constructor(settings: ProgramSettings, child: ChildProcess, graceMs: number) {
    this.#settings = settings;
    this.#child = child;
    this.#group = new ProcessGroup(child.pid!);
    this.#group.endWithParent(graceMs, settings.stopSignal);
    const streams = { stdout: child.stdout!, stderr: child.stderr! };
    this.output = new ProgramOutput(settings.name, streams, settings.channel);
    // Once it runs, an error only says that a signal could not be sent. The stop's deadline reports that.
    child.on('error', noop);
    this.exited = new Promise((resolve) => child.on('exit', () => resolve()));
    if (settings.isUnref) keepAlive(false, child, child.stdout, child.stderr);
  }

  get hasExited(): boolean {
    return this.#child.exitCode !== null || this.#child.signalCode !== null;
  }

  get pid(): number | undefined {
    return this.hasExited ? undefined : this.#child.pid;
  }

  /** The error that says how the program exited, unless it still runs or exited with code 0. */
  exitError(): Error | undefined {
    const { exitCode, signalCode: signal, pid } = this.#child;
    if (exitCode === 0 || !this.hasExited) return undefined;
    const how = signal ? `was killed by ${signal}` : `exited with code ${exitCode}`;
    const stderr = this.output.tail('stderr');
    // Some programs, such as Redis, give their reasons on stdout.
    const tail = stderr || this.output.tail('both');
    const what = `The program ${show(this.#settings.command)} (pid ${pid}) ${how}`;
    const message = tail ? `${what}.\nIts ${stderr ? 'stderr' : 'output'} ended with:\n${tail}` : `${what}.`;
    const details = signal ? { signal, stderr } : { exitCode, stderr };
    return Object.assign(new LoopwireError('ERR_PROCESS_EXITED', message), details);
  }

  /**
   * Signals the program alone, so that it can end its own children in order, and then whatever it has left behind.
   * When the grace ends, the whole group is killed. Resolves when all are gone.
   */
  async end(graceMs: number, graceEnded: Cancellation): Promise<void> {
    const [child, group, { stopSignal }] = [this.#child, this.#group, this.#settings];
    keepAlive(true, child, child.stdout, child.stderr);
    if (!this.hasExited) child.kill(stopSignal);
    group.noteSignalled(graceMs);
    const unsubscribe = graceEnded.subscribe(() => group.kill('SIGKILL'));
    await this.exited;
    if (group.kill(stopSignal)) await group.untilEmpty(() => graceEnded.isRequested());
    unsubscribe();
    await Promise.all([group.killAndWait(), this.output.readRest()]);
    this.output.close();
  }
}
