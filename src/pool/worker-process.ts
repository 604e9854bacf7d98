import { CompositeCancellation, LoopwireError, TimeoutError } from '../../loops/index.js';
import { Deferred, noop, REQUEST, showMillis, Token } from '../../loops/internal.js';
import type { Callee, Encoder, OutgoingCall, WorkerSession } from '../session/sending/callee.js';
import { untilSilent } from '../session/timing/heartbeat.js';
import { createPing } from '../session/notes.js';
import type { RoutedCall } from '../routing/route.js';
import { isSpawnError } from '../transport/child/spawn.js';
import type { Frame } from '../wire/frame.js';
import type { Message } from '../wire/message.js';
import { POOL_HEADER, WORKER_HEADER } from '../wire/protocol.js';
import type { PoolSettings } from './options.js';
import { WorkerCalls, type WorkerCallsOwner } from './worker-calls.js';

/** Without `startTimeout`, a worker that has not answered after this long is given calls all the same. */
const PRESUMED_UP_MS = 5000;
/** Without `startTimeout`, how long heartbeats and `restart()` wait for a worker's first answer. */
const FIRST_ANSWER_MS = 60_000;
/** A worker is stuck if, after a call was given up, it leaves a ping unanswered for this long. */
const PROBE_MS = 1000;

/** What a worker's process needs of its pool. */
export interface ProcessOwner extends Pick<
  WorkerCallsOwner,
  'clock' | 'hasBacklog' | 'mayRecall' | 'requeue' | 'onRoom'
> {
  readonly settings: PoolSettings;
  readonly isUnref: boolean;
  readonly spawnHint: string | undefined;
  /** Requested when the pool begins to close its sessions. */
  readonly closing: Token;
  /** A worker has come up, or has become stuck. */
  onChange(): void;
}

/** One child of a pool, from its start to its exit: whether it takes calls, and when it has to go. */
export class WorkerProcess implements Callee {
  readonly session: WorkerSession;
  readonly calls: WorkerCalls;
  /** Resolves when it has answered or is taken to be up for good, or will never be up. */
  readonly started: Promise<void>;
  readonly #owner: ProcessOwner;
  readonly #finished = new Deferred();
  readonly #emptied = new Deferred();
  /** Ends the pings and timers, which would hold up a close. */
  readonly #over = new Token();
  readonly #answered = new Token();
  #handed = 0;
  #isAwaitingRoom = false;
  #answersPings = false;
  #isProbing = false;
  #isRetired = false;
  #overdueSince: number | undefined;
  phase: 'starting' | 'up' | 'leaving' = 'starting';
  /** Whether it began so recently that calls are worth keeping for it. */
  isExpected = true;
  /** Set if another worker follows it at once: the pool ends it on purpose, or a call has made it crash. */
  replacement: 'recycled' | 'killed' | 'crashed' | undefined;

  constructor(owner: ProcessOwner, session: WorkerSession) {
    this.#owner = owner;
    this.session = session;
    session.link.endWithParent?.();
    const calls = (this.calls = new WorkerCalls({
      ...owner,
      session,
      onRoom: () => this.#onRoom(),
      onAnswer: () => this.#answered[REQUEST](),
      onCallLost: () => this.#onCallLost(),
      onSuspect: () => {
        void this.#probe();
      },
      onOverdue: (why) => this.#onOverdue(why),
    }));
    session.listen({
      onLoad: (load) => (load.memory === undefined ? calls.onLoad(load) : this.#recycle()),
      onEnded: (id) => calls.onEnded(id),
    });
    const unsubscribe = owner.closing.subscribe(() => this.#over[REQUEST]());
    void session.closed.then(() => {
      unsubscribe();
      this.phase = 'leaving';
      this.#over[REQUEST]();
      calls.close();
      this.#finished.resolve();
      this.#emptied.resolve();
    });
    this.started = this.#start();
    void this.started.then(() => this.#keepWatch());
  }

  get codec(): Encoder {
    return this.session.codec;
  }

  get link(): Callee['link'] {
    return this.session.link;
  }

  get isUp(): boolean {
    return this.phase === 'up' && this.session.isOpen;
  }

  /** Resolves when it has exited, or has been recycled and computes no more: any call that it still has awaits something. */
  get finished(): Promise<void> {
    return this.#finished.promise;
  }

  /** Resolves when it has exited, or has been recycled and has answered its last call. */
  get emptied(): Promise<void> {
    return this.#emptied.promise;
  }

  /** Whether it has calls, and each awaits a handler in this process. */
  get isAwaitingParent(): boolean {
    return this.calls.count > 0 && this.session.servedRequests >= this.calls.count;
  }

  /** Since when, in epoch milliseconds, it has been unable to take a call because of one that was given up. */
  get stuckSince(): number | undefined {
    return this.session.silence.failedAt ?? (this.calls.isOverdue ? this.#overdueSince : undefined);
  }

  /** Whether it can take a call now. If only unread output is in the way, the pool is told when that has gone. */
  checkRoom(): boolean {
    if (!this.isUp || !this.calls.hasRoom) return false;
    if (!this.session.isBackedUp) return true;
    if (!this.#isAwaitingRoom) void this.#tellWhenRoom();
    return false;
  }

  call(frame: Frame, call: OutgoingCall): void {
    this.calls.send(frame, call as RoutedCall);
    if (++this.#handed >= this.#owner.settings.maxCalls) this.#recycle();
  }

  /** Takes no more calls, and closes once those that it has are answered. */
  retire(): void {
    this.#isRetired = true;
    this.phase = 'leaving';
    if (!this.#answered.isRequested()) this.#over[REQUEST]();
    void this.session.closeWhenAnswered();
  }

  /** Why it has gone. For after the session has closed. */
  async loss(): Promise<Error> {
    const { error } = await this.session.closed;
    const { spawnHint } = this.#owner;
    if (!isSpawnError(error)) return this.session.endError(`The pool lost ${this.link.label}`, true);
    return spawnHint
      ? new LoopwireError('ERR_SPAWN', `${error.message} ${spawnHint}`, { cause: error.cause })
      : error;
  }

  async #tellWhenRoom(): Promise<void> {
    this.#isAwaitingRoom = true;
    await this.session.whenRoom();
    this.#isAwaitingRoom = false;
    this.#owner.onRoom();
  }

  #recycle(): void {
    if (this.phase !== 'up') return;
    this.replacement = 'recycled';
    this.retire();
    this.#onRoom();
  }

  #onRoom(): void {
    if (this.replacement === 'recycled') {
      const { awaited, isOnlyAwaiting } = this.calls;
      if (awaited === 0 || isOnlyAwaiting) this.#finished.resolve();
      if (awaited === 0) this.#emptied.resolve();
    }
    this.#owner.onRoom();
  }

  /** A worker that has answered can start, so its death is put down to the call, and says nothing of the next worker. */
  #onCallLost(): void {
    const { settings, closing } = this.#owner;
    const isMeantToEnd = this.#isRetired || closing.isRequested();
    if (settings.replacesCrashed && this.#answered.isRequested() && !isMeantToEnd)
      this.replacement ??= 'crashed';
  }

  #onOverdue(why: string): void {
    if (this.#owner.settings.runTimeoutMs < Infinity) {
      this.replacement = 'killed';
      this.session.abort(new TimeoutError(why));
    } else {
      // A slot has just become overdue, so this is the moment from which all of them are.
      if (this.calls.isOverdue) this.#overdueSince = this.#owner.clock.now();
      this.#owner.onChange();
    }
  }

  async #start(): Promise<void> {
    const { settings, clock, isUnref } = this.#owner;
    const { startTimeoutMs, heartbeat } = settings;
    const presumption = clock.createTimer(() => this.#enter(startTimeoutMs === undefined), {
      unref: isUnref,
    });
    const presumedMs = Math.max(heartbeat?.timeoutMs ?? 0, PRESUMED_UP_MS);
    presumption.set(presumedMs);
    const isLate = !(await this.#greet(startTimeoutMs ?? Math.max(presumedMs, FIRST_ANSWER_MS)));
    presumption.clear();
    if (isLate && startTimeoutMs !== undefined)
      this.session.abort(
        new TimeoutError(`It did not answer within the startTimeout of ${showMillis(startTimeoutMs)}.`),
      );
    this.#enter(!this.#over.isRequested());
  }

  #enter(isUp: boolean): void {
    this.isExpected = false;
    if (isUp && this.phase === 'starting' && this.session.isOpen) this.phase = 'up';
    this.#owner.onChange();
  }

  /** Sends the first ping, which asks a loopwire worker to report. Gives false if it timed out. */
  #greet(timeoutMs: number): Promise<boolean> {
    const { concurrency, maxMemory } = this.#owner.settings;
    const wishes = ['ended', concurrency > 1 && 'pace', maxMemory < Infinity && `memory=${maxMemory}`].filter(
      Boolean,
    );
    const ping = createPing().add(POOL_HEADER, wishes.join(', '));
    // A worker that ignores pings shows that it is up by answering a call.
    const signal = new CompositeCancellation(this.#over, this.#answered);
    return new Promise((resolve, reject) =>
      this.session.call(ping, {
        timeoutMs,
        signal,
        onProgress: undefined,
        isWhole: true,
        reject,
        resolve: (reply) => resolve(this.#onGreeted(reply as Message)),
      }),
    ).then(
      () => true,
      (error: unknown) => !(error instanceof TimeoutError),
    );
  }

  #onGreeted(reply: Message): void {
    const maxRunning = Number(reply.headers.get(WORKER_HEADER));
    this.#answersPings = true;
    this.#answered[REQUEST]();
    if (maxRunning >= 1) this.calls.onAnnounced(maxRunning);
    // An older loopwire answers like this, and cannot say whether it has `exitWithParent: false`.
    else if (!reply.headers.has('Interop-Error')) this.session.link.outliveParent?.();
  }

  async #keepWatch(): Promise<void> {
    const { settings, clock, isUnref } = this.#owner;
    if (!settings.heartbeat) return;
    const silence = await untilSilent(this.session.silence, settings.heartbeat, {
      signal: this.#over,
      clock,
      unref: isUnref,
    }).catch(noop);
    if (silence) this.session.abort(silence);
  }

  /** Finds out whether the worker is blocked. Where the pool would kill it, there is no need. */
  async #probe(): Promise<void> {
    const { heartbeat, runTimeoutMs } = this.#owner.settings;
    const isKilledAnyway = heartbeat !== undefined || runTimeoutMs < Infinity;
    if (isKilledAnyway || !this.#answersPings || this.#isProbing || this.stuckSince !== undefined) return;
    this.#isProbing = true;
    const isAlive = await this.session.silence.probe(PROBE_MS, this.#over);
    this.#isProbing = false;
    if (!isAlive) this.#owner.onChange();
  }
}
