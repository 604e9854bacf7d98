import { type Clock, TimeoutError, type Timer } from '../../loops/index.js';
import { show, showMillis, type Token } from '../../loops/internal.js';
import { type RemoteError, SessionClosedError } from '../errors.js';
import type { CallSettings, OutgoingCall, WorkerSession } from '../session/sending/callee.js';
import { createIoTimer } from '../session/timing/io-timer.js';
import type { WorkerLoad } from '../session/notes.js';
import { failedReplyOf } from '../session/values/remote-errors.js';
import type { RoutedCall } from '../routing/route.js';
import type { CallStreams } from '../session/streams/call-streams.js';
import type { Frame } from '../wire/frame.js';
import { RECALLED } from '../wire/protocol.js';
import type { PoolSettings } from './options.js';
import { Pacer } from './pacer.js';

/** How long a handler has to end once its call has been given up. */
const UNWIND_MS = 1000;

/** What the calls of a worker need of it and of its pool. */
export interface WorkerCallsOwner {
  readonly clock: Clock;
  readonly settings: Pick<PoolSettings, 'concurrency' | 'runTimeoutMs'>;
  readonly session: WorkerSession;
  /** Whether calls wait in the pool. */
  hasBacklog(): boolean;
  /** Whether this call could go back to the pool's queue. */
  mayRecall(call: RoutedCall): boolean;
  requeue(call: RoutedCall): void;
  /** There may be room for another call. */
  onRoom(): void;
  onAnswer(): void;
  /** The session has ended while the worker had a call. */
  onCallLost(): void;
  /** A call was given up in a way that may mean that the worker is blocked. */
  onSuspect(): void;
  /** A handler has outlived its call. `why` says how. */
  onOverdue(why: string): void;
}

/** What a call tells the worker that has it. */
interface SlotOwner {
  onAnswer(slot: Slot): void;
  onFailure(slot: Slot, error: unknown): void;
}

/** A call while a worker has it. It stands between the session and the caller. */
class Slot implements OutgoingCall {
  readonly timeoutMs: number;
  readonly deadline: number;
  readonly signal: Token | undefined;
  readonly onProgress: CallSettings['onProgress'];
  readonly streams: CallStreams | undefined;
  readonly call: RoutedCall;
  readonly frame: Frame;
  readonly #owner: SlotOwner;
  /** Counts in the pacer until the worker is known to have begun it. */
  isPaced = false;
  isRecalled = false;
  isAbandoned = false;
  isOverdue = false;
  /** For the `runTimeout`, and later for the time that its handler has to end. */
  timer: Timer | undefined;

  constructor(owner: SlotOwner, frame: Frame, call: RoutedCall) {
    this.timeoutMs = call.timeoutMs;
    this.deadline = call.deadline;
    this.signal = call.signal;
    this.onProgress = call.onProgress;
    this.streams = call.streams;
    this.call = call;
    this.frame = frame;
    this.#owner = owner;
  }

  get name(): string {
    return this.frame.name!;
  }

  onAbandoned(): void {
    this.isAbandoned = true;
  }

  resolve(value: unknown): void {
    this.#owner.onAnswer(this);
    this.call.resolve(value);
  }

  reject(error: unknown): void {
    this.#owner.onFailure(this, error);
  }
}

/** The calls that one worker has: how many more it may take, their `runTimeout`, and those that were given up. */
export class WorkerCalls implements SlotOwner {
  readonly #owner: WorkerCallsOwner;
  /** Calls that were given up, and whose handlers the worker has not yet reported as ended. */
  readonly #abandoned = new Map<string, Slot>();
  #limit: number;
  #pacer: Pacer | undefined;
  /** Whether the worker has announced that it reports to its pool. */
  reports = false;
  /** How many calls it has, with those that were given up and still run. */
  count = 0;
  /** How many calls have been asked back and are not yet accounted for. */
  recalls = 0;
  #overdue = 0;

  constructor(owner: WorkerCallsOwner) {
    this.#owner = owner;
    this.#limit = owner.settings.concurrency;
  }

  get hasRoom(): boolean {
    // While calls are being asked back it gets no later ones, which would overtake them.
    return this.count < this.#limit && this.recalls === 0 && this.#pacer?.hasRoom !== false;
  }

  /** How many more calls it may have at a time. The pacer may hand them over one by one. */
  get freePlaces(): number {
    return Math.max(0, this.#limit - this.count);
  }

  get isFull(): boolean {
    return this.count >= this.#limit;
  }

  /** How many of its calls somebody still awaits. */
  get awaited(): number {
    return this.count - this.#abandoned.size;
  }

  /** Whether the worker says which calls it has begun. */
  get isPaced(): boolean {
    return this.#pacer !== undefined;
  }

  /** Whether every call that it has is known to await something, and they leave a slot free. */
  get isOnlyAwaiting(): boolean {
    return this.#pacer?.hasBegunAll === true && !this.isFull;
  }

  /** Whether every slot is taken by a handler that has outlived its call. */
  get isOverdue(): boolean {
    return this.#overdue >= this.#limit;
  }

  /** The worker has announced that it reports, and how many handlers it runs at once. */
  onAnnounced(maxRunning: number): void {
    this.reports = true;
    this.#limit = Math.min(this.#limit, maxRunning);
    if (this.#owner.settings.concurrency === 1) return;
    const pacer = (this.#pacer = new Pacer(this.#owner.clock, () => this.#recall()));
    // A worker that was slow to start has calls already.
    for (const slot of this.#slots()) {
      slot.isPaced = true;
      pacer.onHanded(slot);
    }
  }

  send(frame: Frame, call: RoutedCall): void {
    const { session, settings } = this.#owner;
    const slot = new Slot(this, frame, call);
    session.call(frame, slot);
    this.count++;
    this.#pacer?.onHanded(slot);
    slot.isPaced = this.#pacer !== undefined;
    if (settings.runTimeoutMs < Infinity) this.#limitRun(slot);
  }

  onLoad({ pace, begun = [] }: WorkerLoad): void {
    if (pace !== undefined) this.#pacer?.setPace(pace);
    for (const id of begun) {
      const slot = this.#owner.session.callerOf(id) ?? this.#abandoned.get(id);
      if (slot instanceof Slot) this.#markBegun(slot);
    }
    this.#owner.onRoom();
  }

  /** The handler of a call that was given up has ended. */
  onEnded(id: string): void {
    const slot = this.#abandoned.get(id);
    if (slot && this.#abandoned.delete(id)) this.#free(slot);
  }

  onAnswer(slot: Slot): void {
    this.#free(slot);
    this.#owner.onAnswer();
  }

  onFailure(slot: Slot, error: unknown): void {
    const owner = this.#owner;
    // An upload's source may fail with the error of another session.
    if (error instanceof SessionClosedError && error.written && !owner.session.isOpen) owner.onCallLost();
    if (slot.isAbandoned && this.reports) this.#keepUntilEnded(slot);
    else if (failedReplyOf(error)) this.onAnswer(slot);
    else this.#free(slot);
    const mayBeBlocked = error instanceof TimeoutError || (this.reports && this.awaited === 0);
    if (slot.isAbandoned && mayBeBlocked) owner.onSuspect();
    const isGivenBack = failedReplyOf(error)?.fault === 'refused' && (error as RemoteError).code === RECALLED;
    if (isGivenBack) owner.requeue(slot.call);
    else slot.call.reject(error);
  }

  /** The session has closed. */
  close(): void {
    this.#pacer?.close();
    if (this.#abandoned.size > 0) this.#owner.onCallLost();
    for (const id of this.#abandoned.keys()) this.onEnded(id);
  }

  #slots(): Slot[] {
    return this.#owner.session.callers().filter((caller) => caller instanceof Slot);
  }

  #markBegun(slot: Slot): void {
    if (slot.isPaced) this.#pacer!.onBegun(slot, !slot.isRecalled && this.#owner.hasBacklog());
    if (slot.isRecalled) this.recalls--;
    slot.isPaced = slot.isRecalled = false;
  }

  #free(slot: Slot): void {
    this.#markBegun(slot);
    slot.timer?.clear();
    slot.timer = undefined;
    if (slot.isOverdue) this.#overdue--;
    this.count--;
    this.#owner.onRoom();
  }

  /** The call keeps its slot, or the next one would wait behind its handler. */
  #keepUntilEnded(slot: Slot): void {
    const { clock, settings } = this.#owner;
    slot.timer?.clear();
    this.#abandoned.set(slot.frame.id!, slot);
    if (slot.isRecalled) this.recalls--;
    slot.isRecalled = false;
    this.#owner.onRoom();
    const mayRunOn = settings.concurrency === Infinity && settings.runTimeoutMs === Infinity;
    if (mayRunOn) return;
    const onOverdue = (): void => {
      slot.isOverdue = true;
      this.#overdue++;
      this.#owner.onOverdue(
        `Its handler for ${show(slot.name)} had not ended 1 s after the call was given up.`,
      );
    };
    slot.timer = createIoTimer(clock, onOverdue, { unref: true });
    slot.timer.set(UNWIND_MS);
  }

  /** The time that the worker waits for the consumer of its stream does not count. */
  #limitRun(slot: Slot): void {
    const { settings, clock } = this.#owner;
    const timer = (slot.timer = createIoTimer(clock, () => this.#onRunTimeout(slot)));
    let leftMs = settings.runTimeoutMs;
    timer.set(leftMs);
    if (!slot.streams) return;
    let resumedAt = clock.monotonic();
    slot.streams.onStalled = (isStalled) => {
      if (slot.timer !== timer) return;
      if (isStalled) {
        leftMs -= clock.monotonic() - resumedAt;
        timer.clear();
      } else {
        resumedAt = clock.monotonic();
        timer.set(leftMs);
      }
    };
  }

  #onRunTimeout({ frame }: Slot): void {
    const { session, settings } = this.#owner;
    // Its reply may have come, and wait only for the events that were sent before it.
    if (!session.callerOf(frame.id!)) return;
    const what = `The request ${show(frame.name)} ran past the runTimeout of ${showMillis(settings.runTimeoutMs)}`;
    session.giveUp(frame.id!, new TimeoutError(`${what} in ${session.link.label}.`));
    // Such a worker will not say when its handler has ended.
    if (!this.reports) this.#owner.onOverdue(`${what}.`);
  }

  /** Asks back the calls that wait behind the one that the worker is busy with, so that another can take them. */
  #recall(): void {
    const [busy, ...waiting] = this.#slots().filter((slot) => slot.isPaced);
    if (busy) this.#pacer!.distrust(busy.name);
    const recalled = waiting.filter((slot) => !slot.isRecalled && this.#owner.mayRecall(slot.call));
    if (recalled.length === 0) return;
    for (const slot of recalled) slot.isRecalled = true;
    this.recalls += recalled.length;
    this.#owner.session.recall(recalled.map(({ frame }) => frame.id!));
  }
}
