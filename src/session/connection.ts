import type { Observable } from 'rxjs';
import type { Clock } from '../../loops/index.js';
import { Channel } from '../../loops/internal.js';
import type { SessionClosedError, SessionEnd } from '../errors.js';
import type { Link } from '../transport/link.js';
import { Frame, JSON_TYPE } from '../wire/frame.js';
import type { HeadersInput } from '../wire/headers.js';
import { RECALL } from '../wire/protocol.js';
import type { SessionBuffers } from './buffers.js';
import type { OutgoingCall, WorkerListener } from './sending/callee.js';
import { Calls } from './sending/calls.js';
import { Closing } from './closing.js';
import { Codec } from './values/codec.js';
import { Dispatcher } from './receiving/dispatcher.js';
import { EndReport } from './end-report.js';
import { FrameSorter } from './receiving/frame-sorter.js';
import { HandlerTable } from './receiving/handler-table.js';
import { Inbox } from './receiving/inbox.js';
import { JamWatch } from './receiving/jam-watch.js';
import { createLinkDecoder } from './receiving/link-decoder.js';
import { ClassTable } from './values/message-classes.js';
import type { SessionSettings } from './settings.js';
import { CLOSED, Outbox } from './sending/outbox.js';
import { Output } from './output.js';
import type { Backlog, SessionOwner } from './owner.js';
import { Reader } from './receiving/reader.js';
import { RunningHandlers } from './receiving/running-handlers.js';
import { IpcSession, type SessionInside } from './session.js';
import { ServedStreams } from './streams/served-streams.js';
import { Silence } from './timing/silence.js';
import type { ReceivedMessage, SendResult, SessionOutput } from './types.js';

/** What a connection tells the peer that made it. */
export interface ConnectionListener {
  /** The session has closed. Its handlers may still run, and its inbox may still hold events. */
  onClosed(connection: Connection): void;
  /** Nothing of the session is left. */
  onGone(connection: Connection): void;
}

/** The inside of a session. It builds the parts, gives each what it needs of the others, and keeps them private. */
export class Connection implements SessionInside {
  readonly link: Link;
  readonly codec: Codec;
  readonly buffers: SessionBuffers;
  readonly session: IpcSession;
  readonly silence: Silence;
  readonly requestHandlers: HandlerTable;
  readonly eventHandlers: HandlerTable;
  readonly #owner: SessionOwner;
  readonly #inbox: Inbox;
  readonly #outbox: Outbox;
  readonly #output: Output;
  readonly #endReport: EndReport;
  readonly #calls: Calls;
  readonly #handlers: RunningHandlers;
  readonly #dispatcher: Dispatcher;
  readonly #closing: Closing;
  readonly #sorter: FrameSorter;
  readonly #reader: Reader;
  /** Set by `closeWhenAnswered`. */
  #leaving: { readonly graceMs: number | undefined } | undefined;

  constructor(owner: SessionOwner, link: Link, settings: SessionSettings, listener: ConnectionListener) {
    const { clock, isUnref, pump, report } = owner;
    const { limits } = settings;
    const maxRunning = limits.concurrentRequests;
    const abort = (error: Error): void => this.abort(error);
    const classes = new ClassTable(owner.classes);
    this.#owner = owner;
    this.link = link;
    const codec = (this.codec = new Codec(settings, classes, abort, link.isKin));
    const requestHandlers = (this.requestHandlers = new HandlerTable(
      'request',
      classes,
      owner.requestHandlers,
    ));
    const eventHandlers = (this.eventHandlers = new HandlerTable('event', classes, owner.eventHandlers));
    const session = (this.session = new IpcSession(this));
    const inbox = (this.#inbox = new Inbox(limits));
    const outbox = (this.#outbox = new Outbox({
      clock,
      link,
      settings,
      report,
      onOverflow: abort,
      isClosing: () => this.#closing.isRequested,
    }));
    const output = (this.#output = new Output(link.stderr));
    const endReport = (this.#endReport = new EndReport(link, output, settings.framing.silenceHint));
    const streams = new ServedStreams({ clock, codec, outbox, report });
    const handlers = (this.#handlers = new RunningHandlers({
      streams,
      session,
      codec,
      outbox,
      report,
      requestHandlers,
      eventHandlers,
      sendsStacks: settings.stacks ?? link.isKin,
      mapError: settings.mapError,
      onEnded: () => this.#onHandlerEnded(),
    }));
    const dispatcher = (this.#dispatcher = new Dispatcher({
      pump,
      inbox,
      handlers,
      streams,
      outbox,
      maxRunning,
      hasInputEnded: () => !this.#closing.hasInput || this.#closing.isOver,
      mustDispatch: () => this.#closing.mustDispatch,
      onDispatched: () => {
        if (this.#reader.isPaused) this.#reader.regulate();
        this.#closing.review();
      },
    }));
    const silence = (this.silence = new Silence({
      clock,
      isListening: () => this.isOpen && !this.#reader.isPaused,
      sendPing: () => this.#calls.sendPing(),
    }));
    const calls = (this.#calls = new Calls({
      clock,
      isUnref,
      link,
      codec,
      outbox,
      dispatcher,
      report,
      endReport,
      silence,
      onChange: () => this.#onCallsChanged(),
    }));
    const closing = (this.#closing = new Closing({
      streams,
      clock,
      isUnref,
      pump,
      report,
      link,
      inbox,
      outbox,
      output,
      endReport,
      calls,
      handlers,
      dispatcher,
      graceMs: settings.graceMs,
      reader: () => this.#reader,
      onClosed: () => {
        silence.end();
        listener.onClosed(this);
      },
      onGone: () => listener.onGone(this),
    }));
    const sorter = (this.#sorter = new FrameSorter({
      streams,
      maxRunning,
      link,
      calls,
      dispatcher,
      inbox,
      handlers,
      closing,
      outbox,
      output,
      endReport,
      pump,
      report,
    }));
    const decoder = createLinkDecoder(link, sorter, settings);
    this.buffers = { decoder, inbox, outbox, otherBytes: () => streams.bytes };
    this.#reader = new Reader(link.readable, decoder, {
      jamWatch: new JamWatch({
        clock,
        inbox,
        streams,
        calls,
        handlers,
        onJam: () => dispatcher.beginShedding(),
      }),
      isDispatching: () => dispatcher.isDispatching,
      isFull: () => inbox.isFull(calls.size + streams.size > 0 || dispatcher.isShedding) || dispatcher.isFull,
      onChunk: () => {
        silence.end();
        pump.onInput();
      },
      onError: abort,
    });
    closing.watch();
    this.#reader.begin();
    if (isUnref) link.keepAlive(false);
  }

  get clock(): Clock {
    return this.#owner.clock;
  }

  get isOpen(): boolean {
    return !this.#closing.hasBegun;
  }

  get pendingCalls(): number {
    return this.#calls.size;
  }

  get isIdle(): boolean {
    return this.#inbox.length === 0 && this.#handlers.count === 0 && this.#calls.size === 0;
  }

  /** Whether a handler is running. */
  get isWorking(): boolean {
    return this.#handlers.count > 0;
  }

  /** Whether a request is unanswered, in either direction. */
  get hasRequests(): boolean {
    return this.#calls.size > 0 || this.#handlers.requests > 0 || this.#inbox.hasRequests;
  }

  get isBackedUp(): boolean {
    return this.#outbox.isBackedUp;
  }

  get servedRequests(): number {
    return this.#handlers.requests;
  }

  get backlog(): Backlog {
    return this.#dispatcher;
  }

  get closed(): Promise<SessionEnd> {
    return this.#closing.closed;
  }

  get messages$(): Observable<ReceivedMessage> {
    const messages = (this.#handlers.messages ??= new Channel());
    // If the session has closed already, this completes the new channel.
    this.#closing.review();
    return messages.values$;
  }

  get output$(): Observable<SessionOutput> {
    return this.#output.channel.values$;
  }

  encodeRequest(name: string, value: unknown, headers: HeadersInput | undefined): Frame {
    return this.codec.encode(name, value, headers, this.#outbox.copyForOneUse);
  }

  call(frame: Frame, call: OutgoingCall): void {
    const { pump } = this.#owner;
    call.signal?.throwIfRequested();
    if (!this.isOpen) throw this.#endReport.errorFor(frame.name!, false);
    // A stopping peer lets only its handlers make requests. It cannot see who makes one, so any handler will do.
    if (pump.isDraining && !pump.isWorking)
      throw this.#endReport.errorFor(frame.name!, false, 'its peer is stopping');
    this.#calls.begin(frame, call);
  }

  send(frame: Frame): Promise<SendResult> {
    if (this.#closing.isRequested && !this.isWorking) return CLOSED;
    this.#outbox.add(frame);
    return this.#outbox.whenSent();
  }

  listen(listener: WorkerListener): void {
    this.#sorter.workerListener = listener;
  }

  flush(): void {
    this.#outbox.flush();
  }

  whenRoom(): Promise<unknown> {
    return this.#outbox.whenRoom();
  }

  callerOf(id: string): OutgoingCall | undefined {
    return this.#calls.callerOf(id);
  }

  callers(): OutgoingCall[] {
    return this.#calls.callers();
  }

  giveUp(id: string, error: Error): void {
    this.#calls.giveUp(id, error);
  }

  recall(ids: readonly string[]): void {
    this.#outbox.addNote(new Frame(RECALL, undefined, JSON_TYPE, JSON.stringify(ids)), true);
  }

  close(graceMs?: number): Promise<unknown> {
    return this.#closing.request(graceMs);
  }

  closeWhenAnswered(graceMs?: number): Promise<unknown> {
    this.#leaving = { graceMs };
    this.#closeIfAnswered();
    return this.closed;
  }

  abort(error?: Error): void {
    this.#closing.abort(error);
  }

  endError(what: string, written: boolean): SessionClosedError {
    return this.#endReport.endError(what, written);
  }

  /** The grace of the peer's stop has run out. */
  expire(reason: Error): void {
    this.abort();
    this.#handlers.cancelAll(reason);
  }

  /** Gives a function that tells whether every message that has come so far has been handled. */
  watchBacklog(): () => boolean {
    const inbox = this.#inbox;
    const last = inbox.taken + inbox.length;
    let haveEnded = inbox.length === 0 ? this.#handlers.watchRunning() : undefined;
    return () => inbox.taken >= last && (haveEnded ??= this.#handlers.watchRunning())();
  }

  #onHandlerEnded(): void {
    if (this.#inbox.length > 0) this.#dispatcher.dispatchWaiting();
    else this.#closing.review();
    this.#owner.pump.onChange();
  }

  /** The first reply is awaited, or the last one no longer is. */
  #onCallsChanged(): void {
    if (this.#reader.isPaused) this.#reader.regulate();
    if (!this.isOpen) this.#closing.review();
    else if (this.#owner.isUnref) this.link.keepAlive(this.#calls.size > 0);
    if (this.#leaving) this.#closeIfAnswered();
    this.#owner.pump.onChange();
  }

  /** It waits a turn, so that code which awaited the last reply can still send its next request. */
  #closeIfAnswered(): void {
    this.#owner.pump.inNextTurn(() => {
      if (this.#calls.size === 0) void this.close(this.#leaving?.graceMs);
    });
  }
}
