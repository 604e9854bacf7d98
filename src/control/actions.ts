import {
  type Cancellation,
  checkHealth,
  CompositeCancellation,
  CronLoop,
  type Loop,
  LoopwireError,
  PeriodicLoop,
  race,
  ResumableLoop,
  ResumableSignalLoop,
  SignalLoop,
  SingletonLoop,
} from '../../loops/index.js';
import {
  CallbackLoop,
  isCancellation,
  nextTurn,
  nodesOf,
  report,
  show,
  startingSince,
  subjectsOf,
  type TreeNode,
} from '../../loops/internal.js';
import type { HandlerContext } from '../session/receiving/handler-types.js';
import type { ServiceObject } from '../rpc/service.js';
import type { Control, ErrorInfo, HealthInfo, Listing, Result } from './api.js';
import { rescheduleCron, reschedulePeriodic } from './reschedule.js';
import { describe, describeError, describeProblem, find, listingOf } from './tree.js';
import { watch } from './watch.js';

/** A caller that waits gets an empty progress message this often, which restarts its timeout. */
const KEEP_ALIVE_MS = 250;

/** What the actions need of their server. */
export interface ActionScope {
  readonly root: Loop;
  /** Requested when the server stops. */
  readonly closing: Cancellation;
  /** Called when the command has stopped a loop. */
  onStop(loop: Loop): void;
  /** Called when the command has started a loop. */
  onStart(): void;
}

/**
 * The methods of the control service. Each call gets an instance of its own. None of them calls `join()` on a loop,
 * since that would count as handling the loop's failure and hide it from the program.
 */
export class Actions implements ServiceObject<Control> {
  readonly #scope: ActionScope;
  readonly #context: HandlerContext;
  readonly #signal: Cancellation;

  constructor(scope: ActionScope, context: HandlerContext) {
    this.#scope = scope;
    this.#context = context;
    this.#signal = new CompositeCancellation(scope.closing, context.cancellation);
  }

  list(name?: string | null): Listing {
    return listingOf(nodesOf(this.#scope.root), this.#top(name));
  }

  watch(name?: string | null, withListing = false): Promise<void> {
    const send = this.#context.progress;
    return watch(this.#scope.root, { top: this.#top(name), withListing, send, signal: this.#signal });
  }

  health(): HealthInfo {
    const { live, ready, problems } = checkHealth(this.#scope.root);
    return { live, ready, problems: problems.map(describeProblem) };
  }

  pause(name: string): Promise<Result> {
    return this.#act(name, (node) => resumable(node, 'paused').hold());
  }

  resume(name: string): Promise<Result> {
    return this.#act(name, (node) => void resumable(node, 'resumed').resume());
  }

  run(name: string, waits = false): Promise<Result> {
    return this.#act(name, (node) => {
      if (!(node.loop instanceof CallbackLoop))
        throw unsupported(node, 'be run: only periodic, cron and generic loops can');
      requireRunning(node);
      const ended = node.loop.runNow();
      return waits ? ended : undefined;
    });
  }

  signal(name: string, value: unknown): Promise<Result> {
    return this.#act(name, (node) => {
      if (!(node.loop instanceof SignalLoop || node.loop instanceof ResumableSignalLoop))
        throw unsupported(node, 'take signals: it is not a SignalLoop');
      requireRunning(node);
      node.loop.signal(value);
    });
  }

  stop(name: string, grace?: number | null): Promise<Result> {
    return this.#act(name, ({ loop }) => {
      const wasDone = loop.state === 'idle' || loop.state === 'stopped';
      const stopped = loop.stop({ grace: grace ?? undefined });
      if (!wasDone) this.#scope.onStop(loop);
      // If the caller has gone by the time the stop misses its deadline, the error is reported in this process.
      stopped.catch((error: unknown) => this.#signal.isRequested() && report(loop, error));
      return stopped;
    });
  }

  start(name: string): Promise<Result> {
    return this.#act(name, (node) => {
      if (node.parent?.loop instanceof SingletonLoop && !node.loop.isRunning())
        throw unsupported(node, 'be started by itself: its SingletonLoop starts it when this process leads');
      // Outside a running group, nothing would supervise the loop or stop it at shutdown.
      if (!node.loop.isRunning() && node.parent) requireRunning(node.parent);
      if (node.loop.state === 'stopping') requireRunning(node);
      node.loop.start();
      this.#scope.onStart();
    });
  }

  reschedule(name: string, schedule: string, options?: object | null): Promise<Result> {
    return this.#act(name, (node) => {
      if (node.loop instanceof CronLoop) rescheduleCron(node.loop, schedule, options ?? {});
      else if (node.loop instanceof PeriodicLoop) reschedulePeriodic(node.loop, schedule, options ?? {});
      else throw unsupported(node, 'be rescheduled: only cron and periodic loops can');
    });
  }

  #top(name: string | null = null): Loop {
    const { root } = this.#scope;
    return name === null ? root : find(nodesOf(root), name).loop;
  }

  /** Acts, waits for the promise that the action gives, if any, and describes the loop. */
  async #act(name: string, action: (node: TreeNode) => Promise<void> | void): Promise<Result> {
    const node = find(nodesOf(this.#scope.root), name);
    let failure: ErrorInfo | undefined;
    const unsubscribe = subjectsOf(node.loop).events.observe((event) => {
      if (event.loop !== node.loop || event.type === 'error') return;
      if ('error' in event) failure = describeError(event.error);
      else if (event.type === 'run-end') failure = undefined;
    });
    try {
      const ended = action(node);
      if (ended) await this.#await(ended);
      // A loop reacts one turn of the event loop later, and the answer should show its new state.
      else await new Promise<void>((resolve) => nextTurn(() => nextTurn(resolve)));
    } finally {
      unsubscribe();
    }
    return { loop: describe(node), failure };
  }

  /** Stops waiting when the server stops. Otherwise stopping the server's own group would wait for this very call. */
  async #await(ended: Promise<void>): Promise<void> {
    const timer = setInterval(() => void this.#context.progress(), KEEP_ALIVE_MS).unref();
    try {
      await race([ended], { signal: this.#signal });
    } catch (error) {
      if (!isCancellation(error)) throw error;
    } finally {
      clearInterval(timer);
    }
  }
}

function resumable(node: TreeNode, done: string): ResumableLoop {
  if (!(node.loop instanceof ResumableLoop)) throw unsupported(node, `be ${done}: it is not a ResumableLoop`);
  requireRunning(node);
  return node.loop;
}

function unsupported({ path }: TreeNode, what: string): LoopwireError {
  return new LoopwireError('ERR_UNSUPPORTED_ACTION', `${show(path)} cannot ${what}.`);
}

function requireRunning({ loop, path }: TreeNode): void {
  if (loop.state === 'stopping')
    throw new LoopwireError('ERR_STOPPING', `${show(path)} is stopping. Wait for that, then start it.`);
  if (!loop.isRunning() && startingSince(loop) !== undefined)
    throw new LoopwireError(
      'ERR_NOT_RUNNING',
      `${show(path)} is waiting to be started. See loopwire health for the cause.`,
    );
  if (!loop.isRunning())
    throw new LoopwireError(
      'ERR_NOT_RUNNING',
      `${show(path)} is not running (${loop.state}). Start it first.`,
    );
}
