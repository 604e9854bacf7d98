// The child's side of a ChildLoop: makes the tree of `runUntilShutdown` part of the parent's.
import { Socket } from 'node:net';
import {
  checkHealth,
  DeferredCancellation,
  type Loop,
  pathOf,
  ResumableLoop,
  ResumableSignalLoop,
  SignalLoop,
  timeout,
} from '../../loops/index.js';
import {
  errorOutlet,
  type Failure,
  isReady,
  liftHold,
  nextTurn,
  noop,
  passHold,
  pathPrefixes,
  processCrash,
  report,
  SETTINGS,
  subjectsOf,
  tryWatch,
  watchReadiness,
  writeSuspensions,
} from '../../loops/internal.js';
import { Actions } from '../control/actions.js';
import type { Action, Result, Update } from '../control/api.js';
import { refresh } from '../control/describe.js';
import { placesOf } from '../control/tree.js';
import { watch } from '../control/watch.js';
import { ADOPT, IpcPeer } from '../peer/peer.js';
import type { HandlerContext } from '../session/receiving/handler-types.js';
import { INSIDE, type IpcSession } from '../session/session.js';
import { errorToText } from '../session/values/remote-errors.js';
import { onParentGone } from '../transport/child/parent.js';
import { streamLink } from '../transport/stream-link.js';
import { jsonSerializer, v8Serializer } from '../wire/serializers.js';
import { PARENT_VARIABLE, pastGrace, type ToChild, type ToParent, TREE_FD } from './protocol.js';
import { Reporter } from './reporter.js';
import { restoreHolds } from './restore-holds.js';
import { ChildsFile, hasSharedFile } from './shared-file.js';

/** How often the child checks its health and looks for changes. */
const PULSE_MS = 500;

/** How long a refresh waits for this process's own children and clusters. The parent waits a little longer for it. */
const REFRESH_MS = 1000;

/** In the child of a ChildLoop, joins the parent's tree with this loop, which is about to start. Only the first call does. */
export function joinParent(top: Loop): ParentLink | undefined {
  // A worker thread has a stdout of its own, with no descriptor.
  const isChild = hasSharedFile() && process.stdout.fd === 1;
  if (!isChild) return undefined;
  delete process.env[PARENT_VARIABLE];
  return new ParentLink(top);
}

class ParentLink {
  readonly #top: Loop;
  readonly #prefix: string;
  readonly #peer: IpcPeer<ToParent, ToChild>;
  readonly #session: IpcSession<ToParent, ToChild>;
  readonly #file = new ChildsFile((error) => report(this.#top, error));
  readonly #reporter: Reporter;
  /** Requested when the tree has ended or the parent has gone. */
  readonly #over = new DeferredCancellation();
  readonly #stopRestoring: () => void;
  readonly #paths = new WeakMap<Loop, string>();
  /** Ends the sending of events. */
  #watching: DeferredCancellation | undefined;

  constructor(top: Loop) {
    const { settings } = this.#file;
    this.#top = top;
    this.#prefix = `${settings.path}/`;
    pathPrefixes.set(top, this.#prefix);
    pastGrace.ms = settings.pastGraceMs;

    const socket = new Socket({ fd: TREE_FD, readable: true, writable: true });
    const serializer = settings.usesV8 ? v8Serializer : jsonSerializer;
    this.#peer = new IpcPeer({ name: 'parent', serializer });
    this.#session = this.#peer[ADOPT]({
      ...streamLink(socket, socket),
      label: 'the parent',
      isKin: true,
      onInputEnd: () => {
        if (this.#over.cancellation.isRequested()) return;
        this.#over.cancel();
        onParentGone(settings.graceMs);
      },
    });
    this.#reporter = new Reporter(top, this.#session);
    this.#stopRestoring = restoreHolds(top, settings, (loop) => this.#pathInTree(loop));
    this.#serve();
    void this.#session.notify('joined', top[SETTINGS].graceMs);
    this.#followTree();
    this.#setWatched(settings.isWatched);
  }

  /** Tells the parent how the tree has ended, and closes the link. */
  async leave(failure: Failure | undefined): Promise<void> {
    if (this.#over.cancellation.isRequested()) return;
    this.#guarded(() => this.#reporter.reportChange());
    this.#over.cancel();
    this.#watching?.cancel();
    // After an uncaught error the tree has stopped in order, but it is the exit that tells the truth.
    if (failure || !processCrash.isUnderWay)
      void this.#session.notify('ended', failure ? { failure: errorToText(failure.error) } : {});
    // The last events and answers are sent in this turn.
    await new Promise<void>((resolve) => nextTurn(resolve));
    await this.#peer.stop().catch(noop);
    const isToldWhole = (await this.#session.closed).error === undefined;
    if (failure && isToldWhole) exitQuietlyAt(failure.error);
  }

  /** Passes on what the parent asks, as a group would to a member. */
  #serve(): void {
    const [top, session] = [this.#top, this.#session];
    session.onMessage('hold', () => passHold(top));
    session.onMessage('lift', () => liftHold(top));
    session.onMessage('resume', () => {
      this.#stopRestoring();
      if (top instanceof ResumableLoop) void top.resume();
    });
    session.onMessage('stop', (grace) => {
      // `runUntilShutdown` sees to a stop that misses its deadline, and gives 'parent' as the cause.
      top.stop({ grace }).catch(noop);
      onParentGone(undefined);
    });
    session.onMessage('watch', (isWatched) => this.#setWatched(isWatched));
    session.onRequest('signal', (value) => {
      if (top instanceof SignalLoop || top instanceof ResumableSignalLoop) top.signal(value);
    });
    session.onRequest('refresh', async () => {
      // A loop reacts a turn later to what the parent has just asked.
      await new Promise<void>((resolve) => nextTurn(() => nextTurn(resolve)));
      await timeout(refresh(placesOf(top)), REFRESH_MS).catch(noop);
      this.#reporter.report();
    });
    session.onRequest('suspend', (suspension) =>
      writeSuspensions(top, suspension).finally(() => this.#reporter.report()),
    );
    session.onRequest('act', (action, context) => this.#act(action, context));
  }

  async #act([method, ...args]: Action, context: HandlerContext): Promise<Result> {
    const scope = { root: this.#top, closing: this.#over.cancellation, onStop: noop, onStart: noop };
    const actions: Record<Action[0], (...args: never) => Promise<Result>> = new Actions(scope, context);
    const result = await actions[method](...(args as never));
    this.#reporter.report();
    return result;
  }

  /** Keeps the parent informed until the link is over. */
  #followTree(): void {
    const [top, reporter] = [this.#top, this.#reporter];
    tryWatch.current = (loop, timeoutMs) => this.#file.noteTry(this.#pathInTree(loop), timeoutMs);
    errorOutlet.current = (source, error, isHandled) => {
      const isInTree = pathOf(source).startsWith(this.#prefix);
      if (isInTree) reporter.reportError({ source, error, isHandled });
      return isInTree;
    };
    let wasReady = isReady(top);
    const checkReadiness = (): void => {
      if (wasReady === isReady(top)) return;
      wasReady = !wasReady;
      this.#guarded(() => reporter.reportChange());
    };
    const unwatch = watchReadiness(top, checkReadiness);
    // A callback loop is ready from its first change of state on, and its first run may compute for long.
    const unobserve = subjectsOf(top).states.observe(() => {
      unobserve();
      checkReadiness();
    });
    const pulse = (): void => {
      const health = checkHealth(top);
      this.#file.noteHealth(health.live);
      reporter.pulse(health);
    };
    const timer = setInterval(() => this.#guarded(pulse), PULSE_MS).unref();
    this.#over.cancellation.subscribe(() => {
      tryWatch.current = errorOutlet.current = undefined;
      clearInterval(timer);
      unwatch();
      this.#file.noteHealth(true);
    });
    this.#guarded(() => reporter.report());
    this.#session[INSIDE].flush();
  }

  #setWatched(isWatched: boolean): void {
    this.#watching?.cancel();
    this.#watching = isWatched ? new DeferredCancellation() : undefined;
    if (!this.#watching) return;
    const send = async ({ events }: Update): Promise<void> => {
      if (events.length > 0) await this.#session.notify('events', events);
    };
    const watcher = {
      top: placesOf(this.#top)[0]!,
      withListing: false,
      send,
      signal: this.#watching.cancellation,
    };
    watch(this.#top, watcher).catch((error: unknown) => report(this.#top, error));
  }

  /** A loop's path from the top loop down, or nothing for one outside the tree. It is asked for at each try. */
  #pathInTree(loop: Loop): string {
    let path = this.#paths.get(loop);
    if (path === undefined) {
      const whole = pathOf(loop);
      path = whole.startsWith(this.#prefix) ? whole.slice(this.#prefix.length) : '';
      this.#paths.set(loop, path);
    }
    return path;
  }

  /** A report calls `status()` and `toString()`, which a subclass may have overridden. */
  #guarded(work: () => void): void {
    try {
      work();
    } catch (error) {
      report(this.#top, error);
    }
  }
}

/** The parent has this error. If the program leaves it uncaught, Node would print it a second time. */
function exitQuietlyAt(failure: unknown): void {
  process.on('uncaughtExceptionMonitor', (error) => {
    if (error === failure && process.listenerCount('uncaughtException') === 0) process.exit(1);
  });
}
