import { type Cancellation, LoopwireError, pathOf, race } from '../../loops/index.js';
import {
  BLOCK,
  type ChildFinding,
  DIAGNOSE_CHILD,
  expectedGraceMs,
  FAIL,
  FAILURE,
  HALT,
  IS_READY,
  isCancellation,
  isExpectedUp,
  type LoopStorage,
  messageOf,
  noop,
  PAUSES,
  RECEIVE,
  report,
  ServiceLoop,
  show,
  showSome,
  STARTUP,
  Startup,
  STOPPING,
  type Stopping,
  STORAGE,
} from '../../loops/internal.js';
import { childTrees, followersOf } from '../control/child-tree.js';
import { requestInPool } from '../pool/pool-call.js';
import { PoolPeer } from '../pool/pool-peer.js';
import type { AddHandler } from '../session/receiving/handler-types.js';
import { makeRequest, makeStream } from '../session/sending/request.js';
import { encodeEvent, type IpcSession } from '../session/session.js';
import type { AnyApi, NotifyOptions, RequestOptions } from '../session/types.js';
import { CHILD_NAME } from '../transport/child/spawn.js';
import { v8Serializer } from '../wire/serializers.js';
import { MAX_WAITING } from './child-route.js';
import { type ChildLoopOptions, toChildProgram, toPeerOptions } from './options.js';
import { type ChildParts, createParts } from './parts.js';
import { pastGrace } from './protocol.js';
import { NO_TREE, RunningChild } from './running-child.js';
import { ParentsFile } from './shared-file.js';
import { type ChildProgram, spawnTree } from './spawn-tree.js';
import { storageInChild } from './storage.js';

const UNTIMED = { timeoutMs: Infinity, signal: undefined, onProgress: undefined };

/**
 * Runs a file in a child process, and makes the tree that it gives to `runUntilShutdown` part of this one. Holds,
 * signals and stops go down; health, errors and the command's view come up. A child that has not been live for a
 * whole `grace`, as when a run spins past its `timeout`, is killed and fails this loop.
 *
 * Signals travel as JSON, or by `v8Serializer` if that is the `serializer`. Those that a child had queued when it
 * died are lost with it. Of its errors, 100 a second come up one by one and the rest as a count.
 *
 * @example
 * ```ts
 * import { ChildLoop, LoopGroup, runUntilShutdown } from 'loopwire';
 *
 * // nightly.js is a whole program, which ends with `await runUntilShutdown(job)`.
 * const nightly = new ChildLoop(new URL('./nightly.js', import.meta.url));
 * await runUntilShutdown(new LoopGroup([nightly], { restart: true }));
 * ```
 */
export class ChildLoop<Remote = AnyApi, Local = Remote> extends ServiceLoop {
  /**
   * As a session's `request`, for a child that opens its stdio session. The call waits until the child is ready,
   * also through a restart, and the timeout includes that. It is sent again only if it is known not to have run.
   */
  readonly request: IpcSession<Remote, Local>['request'];
  /** As a session's `stream`. It waits for the child as `request` does. */
  readonly stream: IpcSession<Remote, Local>['stream'];
  /** As a session's `notify`. It waits for the child as `request` does, and gives `'closed'` if that is in vain. */
  readonly notify: IpcSession<Remote, Local>['notify'];
  /** Answers the child's requests, as a peer's `onRequest` does, also while this loop is held. */
  readonly onRequest: AddHandler<Remote, Local, 'request'>;
  /** Handles the child's events. */
  readonly onMessage: AddHandler<Remote, Local, 'event'>;
  /** @internal */
  override readonly [STARTUP]: Startup;
  readonly #program: ChildProgram;
  readonly #peer: PoolPeer<Remote, Local>;
  readonly #parts: ChildParts;
  #child: RunningChild | undefined;
  /** True during `resume()`, which wakes the child's loops, whereas the end of a pause only lifts this loop's hold. */
  #isResuming = false;
  /** How many signals have yet to reach the child's top loop. */
  #signalsOnTheWay = 0;

  /** Runs the file with this Node and its flags, so that a TypeScript loader works there too. The name is by default the file's. */
  constructor(url: URL, options: ChildLoopOptions = {}) {
    const program = toChildProgram(url, options, new.target !== ChildLoop);
    super({ ...options, name: options.name ?? program[CHILD_NAME] });
    this[STARTUP] = new Startup(this, options);
    this.#program = program;

    this.#peer = new PoolPeer(this, toPeerOptions(options), false);
    this.#parts = createParts(this, this.#peer, options);
    const { calls, mirror } = this.#parts;
    childTrees.set(this, mirror);

    this.request = (what: unknown, value?: unknown, given?: RequestOptions) =>
      makeRequest(what, value, given, calls, requestInPool) as never;
    this.stream = (what: unknown, value?: unknown, given?: RequestOptions) =>
      makeStream(what, value, given, calls, requestInPool) as never;
    this.notify = async (what: unknown, value?: unknown, given?: NotifyOptions) =>
      calls.send(encodeEvent(calls.codec, what, value, given));
    this.onRequest = this.#peer.onRequest;
    this.onMessage = this.#peer.onMessage;
  }

  /** The id of the child's process, while there is one. */
  get pid(): number | undefined {
    return this.#parts.mirror.pid;
  }

  /** Holds the child's top loop, also if that has been resumed by itself since the last hold. */
  override hold(): void {
    const wasBlocked = this[PAUSES]?.isBlocking;
    super.hold();
    if (wasBlocked) this[BLOCK](true);
  }

  /** Resumes the child's top loop, whether or not it was this loop that held it. */
  override resume(): Promise<void> {
    this.#parts.mirror.holds = [];
    this.#isResuming = true;
    const resumed = super.resume();
    this.#isResuming = false;
    this.#child?.tell('resume');
    return resumed;
  }

  /** Sends a value to the child's top loop, and throws if it cannot be encoded. `true` and Errors end this loop. */
  override signal(value: unknown): void {
    if (value !== true && !(value instanceof Error)) {
      this.#parts.treeCalls.codec.encode('signal', value);
      if (this.#signalsOnTheWay >= MAX_WAITING) {
        const message = `The child of ${show(this.toString())} has yet to take ${MAX_WAITING} signals, so this one was refused.`;
        throw new LoopwireError('ERR_QUEUE_FULL', message);
      }
    }
    super.signal(value);
  }

  protected override async loop(): Promise<void> {
    const startup = this[STARTUP];
    try {
      await startup.attempt(
        (cancellation) => this.#start(cancellation),
        () => this.#explainTimeout(),
      );
      if (this.#child!.hasBeenReady) startup.markReady();
      const failure = await race([this.#child!.over], { signal: this.cancellation });
      if (failure) throw failure.error;
    } catch (error) {
      if (!(this[STOPPING] && isCancellation(error))) this[FAIL](error);
    }
    const stopping = this[HALT]()!;
    const failure = await this.#child?.end(stopping);
    this.#child = undefined;
    if (failure) this[FAIL](failure.error);
    if (!this[FAILURE] && !isExpectedUp(this)) this.#parts.mirror.holds = [];
    // Handlers of the child's last events get the rest of the grace, but must not put a restart off.
    if (this[FAILURE]) return;
    for (const peer of [this.#peer, this.#parts.treePeer]) {
      peer[HALT](stopping.graceLeft)?.follow(stopping);
      await peer.join().catch(noop);
    }
  }

  /** @internal */
  override [HALT](graceMs?: number): Stopping | undefined {
    const stopping = super[HALT](graceMs);
    if (stopping) this.#child?.stop(stopping.graceLeft);
    return stopping;
  }

  /** @internal */
  override [BLOCK](isBlocked: boolean): void {
    if (isBlocked) this.#child?.tell('hold');
    else if (!this.#isResuming) this.#child?.tell('lift');
  }

  /** @internal */
  override [RECEIVE](value: unknown): void {
    this.#signalsOnTheWay++;
    requestInPool(this.#parts.treeCalls, 'signal', value, undefined, UNTIMED)
      .catch((cause: unknown) => {
        // Any loop ignores the signals that it has not taken when it ends.
        const { code = 'ERR_REMOTE' } = cause as { code?: string };
        if (code === 'ERR_STOPPING') return;
        report(
          this,
          new LoopwireError(code, `A signal may not have reached the child: ${messageOf(cause)}`, { cause }),
        );
      })
      .finally(() => this.#signalsOnTheWay--);
  }

  /** @internal */
  override [IS_READY](): boolean {
    return super[IS_READY]() && this.#parts.mirror.isReady;
  }

  /** @internal Until the child has reported on its tree, it is this loop that is starting. */
  [DIAGNOSE_CHILD](): readonly ChildFinding[] | undefined {
    const problems = this.#child?.problems ?? [];
    return this.#child?.hasBeenReady || problems.length > 0 ? problems : undefined;
  }

  /** @internal Only the child knows its loops' stores. */
  get [STORAGE](): LoopStorage {
    return storageInChild(this.#parts);
  }

  /** Starts a process, and resolves when its tree is ready or over. */
  async #start(cancellation: Cancellation): Promise<void> {
    // A group holds a member right after it has started it, and the child must know that before its first run.
    await Promise.resolve();
    cancellation.throwIfRequested();
    this.#program.requireFile();
    const graceMs = expectedGraceMs(this);
    const file = new ParentsFile({
      path: pathOf(this),
      isHeld: this[PAUSES]?.isBlocking === true,
      holds: this.#parts.mirror.holds,
      isWatched: followersOf(this).length > 0,
      usesV8: this.#parts.treeCalls.codec.settings.serializer === v8Serializer,
      graceMs,
      pastGraceMs: pastGrace.ms / 2,
    });
    try {
      const spawned = spawnTree(this.#program, file, graceMs);
      if (spawned instanceof Promise) return await spawned;
      this.#child = new RunningChild(this.#parts, spawned, file);
    } catch (error) {
      file.close();
      throw error;
    }
    await race([this.#child.ready, this.#child.over], { signal: cancellation });
  }

  #explainTimeout(): string {
    const child = this.#child;
    if (!child?.hasJoined) return `: its child ${NO_TREE}.`;
    const awaited = child.problems.filter(({ kind }) => kind === 'starting' || kind === 'stuck');
    return awaited.length > 0
      ? `: its child still waits for ${showSome(awaited, ({ path }) => show(path))}.`
      : '.';
  }
}
