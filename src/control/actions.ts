import {
  type Cancellation,
  CompositeCancellation,
  type Loop,
  LoopwireError,
  race,
  ResumableLoop,
  ResumableSignalLoop,
  SignalLoop,
} from '../../loops/index.js';
import { CallbackLoop, isCancellation, nextTurn, report, show, subjectsOf } from '../../loops/internal.js';
import type { HandlerContext } from '../session/types.js';
import type { ServiceObject } from '../rpc/service.js';
import type { Control, ErrorInfo, Listing, Result } from './api.js';
import { describe, describeError, entriesOf, type Entry, find, listingOf } from './tree.js';
import { watch } from './watch.js';

/** A caller that waits is told this often that the server lives, which restarts its timeout. */
const SIGN_OF_LIFE_MS = 250;

/** What the actions need of their server. */
export interface Desk {
  readonly root: Loop;
  /** Requested when the server stops. */
  readonly closing: Cancellation;
  onStop(loop: Loop): void;
  onStart(): void;
}

/** The control service, for one call. It never joins a loop, so a failure goes where it would have gone without it. */
export class Actions implements ServiceObject<Control> {
  readonly #desk: Desk;
  readonly #context: HandlerContext;
  readonly #signal: Cancellation;

  constructor(desk: Desk, context: HandlerContext) {
    this.#desk = desk;
    this.#context = context;
    this.#signal = new CompositeCancellation(desk.closing, context.cancellation);
  }

  list(name?: string | null): Listing {
    return listingOf(entriesOf(this.#desk.root), this.#top(name));
  }

  watch(name?: string | null, withListing = false): Promise<void> {
    const send = this.#context.progress;
    return watch(this.#desk.root, { top: this.#top(name), withListing, send, signal: this.#signal });
  }

  pause(name: string): Promise<Result> {
    return this.#act(name, (entry) => resumable(entry, 'paused').hold());
  }

  resume(name: string): Promise<Result> {
    return this.#act(name, (entry) => void resumable(entry, 'resumed').resume());
  }

  run(name: string, waits = false): Promise<Result> {
    return this.#act(name, (entry) => {
      if (!(entry.loop instanceof CallbackLoop))
        throw unsupported(entry, 'be run: only periodic, cron and generic loops can');
      requireAtWork(entry);
      const ended = entry.loop.runNow();
      return waits ? ended : undefined;
    });
  }

  signal(name: string, value: unknown): Promise<Result> {
    return this.#act(name, (entry) => {
      if (!(entry.loop instanceof SignalLoop || entry.loop instanceof ResumableSignalLoop))
        throw unsupported(entry, 'take signals: it is not a SignalLoop');
      requireAtWork(entry);
      entry.loop.signal(value);
    });
  }

  stop(name: string, grace?: number | null): Promise<Result> {
    return this.#act(name, ({ loop }) => {
      const wasDone = loop.state === 'idle' || loop.state === 'stopped';
      const stopped = loop.stop({ grace: grace ?? undefined });
      if (!wasDone) this.#desk.onStop(loop);
      // With the caller gone, a missed deadline has to be told here.
      stopped.catch((error: unknown) => this.#signal.isRequested() && report(loop, error));
      return stopped;
    });
  }

  start(name: string): Promise<Result> {
    return this.#act(name, (entry) => {
      // Outside a running group, nothing would supervise the loop or stop it at shutdown.
      if (!entry.loop.isRunning() && entry.parent) requireAtWork(entry.parent);
      if (entry.loop.state === 'stopping') requireAtWork(entry);
      entry.loop.start();
      this.#desk.onStart();
    });
  }

  #top(name: string | null = null): Loop {
    const { root } = this.#desk;
    return name === null ? root : find(entriesOf(root), name).loop;
  }

  /** Acts, waits for the promise that the action gives, if any, and describes the loop. */
  async #act(name: string, action: (entry: Entry) => Promise<void> | void): Promise<Result> {
    const entry = find(entriesOf(this.#desk.root), name);
    let failure: ErrorInfo | undefined;
    const unsubscribe = subjectsOf(entry.loop).events.observe((event) => {
      if (event.loop !== entry.loop || event.type === 'error') return;
      if ('error' in event) failure = describeError(event.error);
      else if (event.type === 'run-end') failure = undefined;
    });
    try {
      const ended = action(entry);
      if (ended) await this.#await(ended);
      // A loop takes its next step a turn after it is woken.
      else await new Promise<void>((resolve) => nextTurn(() => nextTurn(resolve)));
    } finally {
      unsubscribe();
    }
    return { loop: describe(entry), failure };
  }

  /** Gives up when the server stops: the loop may be its group, which would wait for this very call. */
  async #await(ended: Promise<void>): Promise<void> {
    const timer = setInterval(() => void this.#context.progress(), SIGN_OF_LIFE_MS).unref();
    try {
      await race([ended], { signal: this.#signal });
    } catch (error) {
      if (!isCancellation(error)) throw error;
    } finally {
      clearInterval(timer);
    }
  }
}

function resumable(entry: Entry, done: string): ResumableLoop {
  if (!(entry.loop instanceof ResumableLoop))
    throw unsupported(entry, `be ${done}: it is not a ResumableLoop`);
  requireAtWork(entry);
  return entry.loop;
}

function unsupported({ path }: Entry, what: string): LoopwireError {
  return new LoopwireError('ERR_UNSUPPORTED_ACTION', `${show(path)} cannot ${what}.`);
}

function requireAtWork({ loop, path }: Entry): void {
  if (loop.state === 'stopping')
    throw new LoopwireError('ERR_STOPPING', `${show(path)} is stopping. Wait for that, then start it.`);
  if (!loop.isRunning())
    throw new LoopwireError(
      'ERR_NOT_RUNNING',
      `${show(path)} is not running (${loop.state}). Start it first.`,
    );
}
