import { pathOf, TimeoutError } from '../../loops/index.js';
import {
  type ChildFinding,
  CLOCK,
  Deferred,
  type Failure,
  noop,
  printable,
  report,
  REQUEST,
  SETTINGS,
  show,
  showMillis,
  type Stopping,
  Token,
  whoUsedGrace,
} from '../../loops/internal.js';
import { followerChanges, followersOf, relayedErrors } from '../control/child-tree.js';
import type { SessionEnd } from '../errors.js';
import { ADOPT } from '../peer/peer.js';
import { INSIDE, type IpcSession, type SessionInside } from '../session/session.js';
import { untilSilent } from '../session/timing/heartbeat.js';
import { errorFromText } from '../session/values/remote-errors.js';
import type { ChildParts } from './parts.js';
import { type ErrorNote, pastGrace, type ToChild, type ToParent } from './protocol.js';
import type { ParentsFile } from './shared-file.js';
import type { SpawnedTree } from './spawn-tree.js';
import { Watchdog } from './watchdog.js';

export const NO_TREE =
  'has not given a tree to runUntilShutdown(), or it imports a loopwire that is older than ChildLoop';

/** One process of a ChildLoop, from its start to its exit. */
export class RunningChild {
  readonly #parts: ChildParts;
  readonly #spawned: SpawnedTree;
  readonly #file: ParentsFile;
  readonly #session: SessionInside;
  readonly #tree: IpcSession<ToChild, ToParent>;
  readonly #watchdog: Watchdog;
  readonly #ready = new Deferred();
  readonly #over = new Deferred<Failure | undefined>();
  /** Requested with `over`. */
  readonly #isOver = new Token();
  /** Resolves once the process has gone and all that it sent has been read, with the failure that its exit means. */
  readonly #exited: Promise<Failure | undefined>;
  /** Whether this side has sent a signal, so that the exit says nothing about the child. */
  #wasSignalled = false;
  hasJoined = false;
  hasBeenReady = false;

  constructor(parts: ChildParts, spawned: SpawnedTree, file: ParentsFile) {
    this.#parts = parts;
    this.#spawned = spawned;
    this.#file = file;
    this.#session = parts.peer[ADOPT](spawned.link)[INSIDE];
    this.#tree = parts.treePeer[ADOPT](spawned.treeLink);
    this.#watchdog = new Watchdog(parts.loop, file, () => this.#killAsNotLive());
    parts.mirror.pid = spawned.link.pid;
    this.#listen();
    this.#passOnWatchers();
    void Promise.all([spawned.opened, this.ready]).then(() => {
      if (!this.#isOver.isRequested()) parts.calls.use(this.#session);
    });
    this.#exited = Promise.all([this.#session.closed, this.#tree.closed]).then(([end]) => {
      const failure = this.#judgeExit(end);
      this.#finish(failure);
      file.close();
      return failure;
    });
  }

  /** Resolves when the child's tree is first ready. */
  get ready(): Promise<void> {
    return this.#ready.promise;
  }

  /** Resolves when the tree has ended, or the process has exited or is being killed. It gives the failure, if any. */
  get over(): Promise<Failure | undefined> {
    return this.#over.promise;
  }

  /** What the child has reported, and the overdue try that it cannot report. */
  get problems(): readonly ChildFinding[] {
    const { finding } = this.#watchdog;
    const { problems } = this.#parts.mirror;
    const isNews = finding && !problems.some(({ path, kind }) => path === finding.path && kind === 'stuck');
    return isNews ? [finding, ...problems] : problems;
  }

  tell(name: 'hold' | 'lift' | 'resume'): void {
    if (this.#isOver.isRequested()) return;
    if (name === 'hold' && !this.hasJoined) this.#file.markHeld();
    void this.#tree.notify(name);
  }

  /** Asks the tree to stop, or to do so sooner. A child that has given no tree gets SIGTERM. */
  stop(graceMs: number): void {
    if (this.#isOver.isRequested()) return;
    void this.#tree.notify('stop', Math.min(graceMs, Number.MAX_SAFE_INTEGER));
    if (!this.hasJoined && !this.#wasSignalled) this.#signal('SIGTERM');
  }

  /** Sees a stop through, and kills the process if that outlasts the grace. Gives the failure, if any. */
  async end(stopping: Stopping): Promise<Failure | undefined> {
    const { loop, mirror } = this.#parts;
    const killer = loop[CLOCK].createTimer(() => {
      const why = this.#isOver.isRequested()
        ? 'Its tree had ended, but something else kept it alive.'
        : 'Its tree had not stopped.';
      report(
        loop,
        new TimeoutError(`${this.#name} was killed at the end of its grace. ${why}${whoUsedGrace(loop)}`),
      );
      this.#signal('SIGKILL');
    });
    const unsubscribe = stopping.expired.subscribe(() => {
      this.stop(0);
      killer.set(pastGrace.ms);
    });
    this.#spawned.link.keepAlive(true);
    const treeFailure = await this.over;
    void this.#session.closeWhenAnswered();
    const failure = await this.#exited.then((exitFailure) => treeFailure ?? exitFailure);
    unsubscribe();
    killer.clear();
    mirror.noteExit(failure !== undefined);
    return failure;
  }

  get #name(): string {
    return this.#spawned.link.label.replace(/^the/, 'The');
  }

  #listen(): void {
    const { loop, mirror, treeCalls } = this.#parts;
    const tree = this.#tree;
    tree.onMessage('joined', (graceMs) => {
      this.hasJoined = true;
      this.#spawned.link.endWithParent!(graceMs);
      if (this.#isOver.isRequested()) return;
      mirror.session = tree;
      treeCalls.use(tree[INSIDE]);
      void this.#keepHeartbeat();
    });
    tree.onMessage('report', (news) => {
      mirror.apply(news);
      this.hasBeenReady ||= mirror.isReady;
      if (mirror.isReady) this.#ready.resolve();
    });
    tree.onMessage('events', (events) => followersOf(loop).forEach((follower) => follower(loop, events)));
    tree.onMessage('error', (note) => report(loop, toRelayedError(note), note.isHandled));
    tree.onMessage('ended', ({ failure }) =>
      this.#finish(failure ? { error: errorFromText(failure) } : undefined),
    );
  }

  #passOnWatchers(): void {
    const isWatched = (): boolean => followersOf(this.#parts.loop).length > 0;
    let wasWatched = isWatched();
    const unobserve = followerChanges.observe(() => {
      if (wasWatched === isWatched()) return;
      wasWatched = !wasWatched;
      void this.#tree.notify('watch', wasWatched);
    });
    this.#isOver.subscribe(unobserve);
  }

  async #keepHeartbeat(): Promise<void> {
    const { loop, heartbeat } = this.#parts;
    if (!heartbeat) return;
    const timing = { signal: this.#isOver, clock: loop[CLOCK], unref: true };
    const silence = await untilSilent(this.#tree[INSIDE].silence, heartbeat, timing).catch(noop);
    if (silence && !this.#isOver.isRequested()) this.#kill(silence.message);
  }

  #killAsNotLive(): void {
    const { loop } = this.#parts;
    const [problem] = this.problems;
    const where = problem?.path ? ` in ${show(`${pathOf(loop)}/${problem.path}`)}` : '';
    const why = problem ? `${where}: ${printable(problem.message)}` : '.';
    this.#kill(`It was not live for its grace of ${showMillis(loop[SETTINGS].graceMs)}${why}`);
  }

  /** There is no orderly stop first, since `maxRepeats` would then not count the run as crashed. */
  #kill(why: string): void {
    this.#finish({ error: new TimeoutError(`${this.#name} was killed. ${why}`) });
    this.#signal('SIGKILL');
  }

  #signal(signal: NodeJS.Signals): void {
    this.#wasSignalled = true;
    this.#spawned.kill(signal);
  }

  #finish(failure: Failure | undefined): void {
    const { mirror, calls, treeCalls } = this.#parts;
    if (this.#isOver.isRequested()) return;
    this.#isOver[REQUEST]();
    this.#watchdog.stop();
    mirror.session = undefined;
    calls.use(undefined);
    treeCalls.use(undefined);
    this.#over.resolve(failure);
  }

  #judgeExit({ error, signal, exitCode }: SessionEnd): Failure | undefined {
    const isOrderly = this.hasJoined && !error && exitCode === 0;
    // A child that had not joined when it was signalled may have done so a moment later, and have crashed since.
    const isOwnDoing = this.#wasSignalled && (signal !== undefined || !this.hasJoined);
    if (isOrderly || isOwnDoing) return undefined;
    const what = exitCode === 0 && !this.hasJoined ? NO_TREE : 'was lost';
    return { error: this.#session.endError(`${this.#name} ${what}`, true) };
  }
}

/** The child's error, with the path of its loop in front of its message. */
function toRelayedError({ path, error: text }: ErrorNote): Error {
  const error = errorFromText(text);
  const where = printable(path);
  error.stack = `${error.name}: ${where}: ${error.remoteStack ?? error.message}`;
  error.message = `${where}: ${error.message}`;
  relayedErrors.set(error, { path, error: text });
  return error;
}
