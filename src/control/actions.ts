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
  suspend,
  unsuspend,
} from '../../loops/index.js';
import {
  CallbackLoop,
  CLOCK,
  isCancellation,
  isReady,
  nextTurn,
  report,
  show,
  startingSince,
  subjectsOf,
  toLength,
  watchReadiness,
} from '../../loops/internal.js';
import { SessionClosedError } from '../errors.js';
import type { HandlerContext } from '../session/receiving/handler-types.js';
import type { ServiceObject } from '../rpc/service.js';
import type { Action, Control, ErrorInfo, HealthInfo, Listing, Result } from './api.js';
import { childTrees } from './child-tree.js';
import { describe, describeError, describeProblem, listingOf, refresh, refreshChildren } from './describe.js';
import { rescheduleCron, reschedulePeriodic } from './reschedule.js';
import { find, type Place, placesOf, placesUnder } from './tree.js';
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

  async list(name?: string | null): Promise<Listing> {
    const top = await this.#findTop(name);
    await refresh(this.#under(top));
    return listingOf(this.#under(top), top.loop);
  }

  async watch(name?: string | null, withListing = false): Promise<void> {
    const top = await this.#findTop(name);
    const send = this.#context.progress;
    return watch(this.#scope.root, { top, withListing, send, signal: this.#signal });
  }

  health(): HealthInfo {
    const { live, ready, problems } = checkHealth(this.#scope.root);
    return { live, ready, problems: problems.map(describeProblem) };
  }

  pause(name: string): Promise<Result> {
    return this.#act(['pause', name], (node) => resumable(node, 'paused').hold());
  }

  resume(name: string): Promise<Result> {
    return this.#act(['resume', name], (node) => {
      void resumable(node, 'resumed').resume();
    });
  }

  run(name: string, waits = false): Promise<Result> {
    return this.#act(['run', name, waits], (node) => {
      if (!(node.loop instanceof CallbackLoop))
        throw unsupported(node, 'be run: only periodic, cron and generic loops can');
      requireRunning(node);
      const ended = node.loop.runNow();
      return waits ? ended : undefined;
    });
  }

  signal(name: string, value: unknown): Promise<Result> {
    return this.#act(['signal', name, value], (node) => {
      if (!(node.loop instanceof SignalLoop || node.loop instanceof ResumableSignalLoop))
        throw unsupported(node, 'take signals: it is not a SignalLoop');
      requireRunning(node);
      node.loop.signal(value);
    });
  }

  stop(name: string, grace?: number | null): Promise<Result> {
    return this.#act(['stop', name, grace], ({ loop }) => {
      const wasDone = loop.state === 'idle' || loop.state === 'stopped';
      const stopped = loop.stop({ grace: grace ?? undefined });
      if (!wasDone) this.#scope.onStop(loop);
      // If the caller has gone by the time the stop misses its deadline, the error is reported in this process.
      stopped.catch((error: unknown) => this.#signal.isRequested() && report(loop, error));
      return stopped;
    });
  }

  start(name: string): Promise<Result> {
    return this.#act(['start', name], (node) => {
      if (node.parent?.loop instanceof SingletonLoop && !node.loop.isRunning())
        throw unsupported(node, 'be started by itself: its SingletonLoop starts it when this process leads');
      // Outside a running group, nothing would supervise the loop or stop it at shutdown.
      if (!node.loop.isRunning() && node.parent) requireRunning(node.parent);
      if (node.loop.state === 'stopping') requireRunning(node);
      node.loop.start();
      this.#scope.onStart();
      return childTrees.has(node.loop) ? untilReadyOrEnded(node.loop) : undefined;
    });
  }

  reschedule(name: string, schedule: string, options?: object | null): Promise<Result> {
    return this.#act(['reschedule', name, schedule, options], (node) => {
      if (node.loop instanceof CronLoop) rescheduleCron(node.loop, schedule, options ?? {});
      else if (node.loop instanceof PeriodicLoop) reschedulePeriodic(node.loop, schedule, options ?? {});
      else throw unsupported(node, 'be rescheduled: only cron and periodic loops can');
    });
  }

  suspend(name: string, options?: { span?: number; reason?: string } | null): Promise<Result> {
    return this.#act(['suspend', name, options], ({ loop }) => {
      const { span, reason } = options ?? {};
      const until = span === undefined ? undefined : new Date(loop[CLOCK].now() + toLength(span, 'The span'));
      return suspend(loop, { until, reason });
    });
  }

  unsuspend(name: string): Promise<Result> {
    return this.#act(['unsuspend', name], ({ loop }) => unsuspend(loop));
  }

  async #findTop(name: string | null = null): Promise<Place> {
    return name === null ? placesOf(this.#scope.root)[0]! : this.#find(name);
  }

  /** A loop that has just been added in a child may not have been reported yet. */
  async #find(name: string): Promise<Place> {
    const places = placesOf(this.#scope.root);
    try {
      return find(places, name);
    } catch {
      await refreshChildren(places);
      return find(placesOf(this.#scope.root), name);
    }
  }

  #under(top: Place): Place[] {
    return placesUnder(placesOf(this.#scope.root), top);
  }

  /** Carries out an action in the process that has the loop, and describes the loop. `actHere` does so in this one. */
  async #act(action: Action, actHere: (node: Place) => Promise<void> | void): Promise<Result> {
    const [method, name] = action;
    const place = await this.#find(name);
    // A child's top loop lives as long as its process, so it is started and stopped through its ChildLoop.
    const isForOwner = isTopOfChild(place) && (method === 'start' || method === 'stop');
    const isForHere = !place.inChild || isForOwner;
    const failure = await (isForHere ? this.#actHere(ownerOf(place), actHere) : this.#forward(place, action));
    const loop = describe(isForOwner ? (this.#under(place)[0] ?? place) : place);
    if (method !== 'resume' && method !== 'suspend') return { loop, failure };
    const suspended = this.#under(place)
      .map(describe)
      .filter(({ suspension }) => suspension);
    return { loop, failure, suspended: suspended.map(({ path }) => path) };
  }

  async #forward(place: Place, [method, , ...rest]: Action): Promise<ErrorInfo | undefined> {
    const owner = ownerOf(place);
    const tree = childTrees.get(owner.loop)!;
    if (!tree.isUp) requireRunning(owner);
    if (method === 'stop') this.#scope.onStop(owner.loop);
    const options = { signal: this.#signal, onProgress: () => this.#context.progress() };
    try {
      const { failure, loop } = await tree.act([method, place.inChild!.path, ...rest], options);
      // The loop may have left the child's tree, as a set's member does when it is stopped.
      Object.assign(place, { inChild: loop });
      if (method === 'start') this.#scope.onStart();
      return failure;
    } catch (error) {
      // As in `#await`, the server's stop only ends the wait.
      if (isCancellation(error)) return undefined;
      if (!(error instanceof SessionClosedError)) throw error;
      const message = `The child of ${show(owner.path)} ended before it had answered. See loopwire ls for the cause.`;
      throw new LoopwireError(error.code, message, { cause: error });
    }
  }

  /** Acts, and waits for the promise that the action gives, if any. Gives the error if the loop or its run failed. */
  async #actHere(node: Place, action: (node: Place) => Promise<void> | void): Promise<ErrorInfo | undefined> {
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
    return failure;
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

/** The place of the ChildLoop of this process that a loop in a child belongs to. */
function ownerOf(place: Place): Place {
  return place.inChild ? ownerOf(place.parent!) : place;
}

/** Whether this is the top loop of a child, or that of a grandchild whose ChildLoop is all that the child has. */
function isTopOfChild({ inChild, parent }: Place): boolean {
  return (
    inChild !== undefined &&
    (inChild.depth === 0 || (parent!.inChild?.hasChild === true && isTopOfChild(parent!)))
  );
}

/** A child takes a while to give its tree, and the answer should show that. Unlike `whenReady`, this takes no failure. */
function untilReadyOrEnded(loop: Loop): Promise<void> {
  return new Promise((resolve) => {
    const unwatch = watchReadiness(loop, check);
    function check(): void {
      if (loop.isRunning() && !isReady(loop)) return;
      unwatch();
      resolve();
    }
    check();
  });
}

function resumable(node: Place, done: string): ResumableLoop {
  if (!(node.loop instanceof ResumableLoop)) throw unsupported(node, `be ${done}: it is not a ResumableLoop`);
  requireRunning(node);
  return node.loop;
}

function unsupported({ path }: Place, what: string): LoopwireError {
  return new LoopwireError('ERR_UNSUPPORTED_ACTION', `${show(path)} cannot ${what}.`);
}

function requireRunning({ loop, path }: Place): void {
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
