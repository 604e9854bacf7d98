import { Buffer } from 'node:buffer';
import { type Channel, show } from '../../loops/internal.js';
import { ProtocolError } from '../errors.js';
import type { Link } from '../transport/link.js';
import { Frame } from '../wire/frame.js';
import type { FrameDecoder, FrameSink } from '../wire/framing.js';
import { Calls } from './calls.js';
import { Closing } from './closing.js';
import { Codec } from './codec.js';
import { Handlers } from './handler-table.js';
import type { Host } from './owner.js';
import { Inbox } from './inbox.js';
import { ClassTable } from './message-classes.js';
import type { SessionSettings } from './options.js';
import { CLOSED, Outbox } from './outbox.js';
import { Outcome } from './end-report.js';
import { Output } from './output.js';
import { CANCEL, GOODBYE, PING, PROGRESS, RESERVED } from '../wire/protocol.js';
import { decodeError, FaultError } from './remote-errors.js';
import type { IpcSession } from './session.js';
import type { ReceivedMessage, SendResult } from './types.js';
import { Work } from './running-handlers.js';

/** The inside of a session: reads frames from a link and routes each to the part that deals with it. */
export class Connection implements FrameSink {
  readonly host: Host;
  readonly link: Link;
  readonly settings: SessionSettings;
  readonly codec: Codec;
  readonly requestHandlers: Handlers;
  readonly eventHandlers: Handlers;
  readonly inbox: Inbox;
  readonly outbox: Outbox;
  readonly output: Output;
  readonly calls = new Calls(this);
  readonly work = new Work(this);
  readonly closing = new Closing(this);
  readonly outcome = new Outcome(this);
  readonly decoder: FrameDecoder;
  session!: IpcSession;
  messages: Channel<ReceivedMessage> | undefined;
  /** The id of the last request that came. */
  lastRequestId: string | undefined;
  /** How many chunks have been read. */
  chunks = 0;
  /** False for the first turn, in which handlers are attached. */
  #isReady = false;
  #isPaused = false;
  #isDecoding = false;
  #isDispatching = false;
  /** How many more bytes are read even into a full inbox. */
  #allowance = 0;

  constructor(host: Host, link: Link, settings: SessionSettings) {
    this.host = host;
    this.link = link;
    this.settings = settings;
    const classes = new ClassTable(host.classes);
    this.codec = new Codec(settings, classes);
    this.requestHandlers = new Handlers('request', classes, host.requestHandlers);
    this.eventHandlers = new Handlers('event', classes, host.eventHandlers);
    this.inbox = new Inbox(settings.limits);
    this.outbox = new Outbox(link, settings, (error) => this.closing.abort(error));
    this.output = new Output(link.stderr);
    this.decoder = settings.framing.createDecoder(this, settings.limits, link.isStrict);
    this.closing.watch();
    link.readable.on('data', (chunk: Buffer | string) => this.#read(chunk)).resume();
    if (host.isUnref) link.keepAlive(false);
    host.pump.inNextTurn(() => {
      this.#isReady = true;
      this.dispatchWaiting();
      host.pump.onChange();
    });
  }

  /** No message waits, no handler runs, and no reply is awaited. */
  get isIdle(): boolean {
    return this.inbox.length === 0 && this.work.count === 0 && this.calls.size === 0;
  }

  /** Sends an event. Throws if this frame cannot be sent. */
  send(frame: Frame): Promise<SendResult> {
    if (this.closing.isRequested && this.work.count === 0) return CLOSED;
    this.outbox.add(frame);
    return this.outbox.whenRoom();
  }

  /** Sends one of the session's own frames, which no caller could do anything about. */
  sendNote(frame: Frame): void {
    try {
      this.outbox.add(frame);
    } catch (error) {
      this.host.report(error);
    }
  }

  /** Throws `SessionClosedError` if a request cannot be sent now. */
  requireOpenTo(name: string): void {
    if (this.closing.hasBegun) throw this.outcome.errorFor(name, false);
    const { pump } = this.host;
    // Only handlers may still ask, but a request does not show who makes it.
    if (pump.isDraining && !pump.isWorking) throw this.outcome.errorFor(name, false, 'its peer is stopping');
  }

  /** A frame's value. A body that inflates past the limit closes the session. */
  decode(frame: Frame, about?: string): unknown {
    try {
      return this.codec.decode(frame, about);
    } catch (error) {
      if (error instanceof ProtocolError) this.closing.abort(error);
      throw error;
    }
  }

  onText(text: string): void {
    this.output.print('stdout', text);
  }

  onFrame(frame: Frame): void {
    if (this.closing.isOver) return;
    const { id, name } = frame;
    if (id !== undefined) {
      // Other implementations answer even events, with an empty id. A late reply is never answered.
      if (id === '' || this.calls.answer(frame) || !name || this.calls.owns(id)) return;
      if (!this.#admit(frame)) return;
    } else if (name === undefined) {
      const failure = decodeError(frame);
      // A failure that belongs to no request. After a protocol error the other side closes the session.
      if (failure?.code === 'ERR_PROTOCOL') return this.outcome.note(failure);
      if (failure) return this.host.report(failure);
      if (frame.body.length === 0 && !frame.extra) return;
    } else if (name.startsWith(RESERVED)) {
      return this.#onNote(frame);
    }
    if (this.inbox.length === 0 && this.host.pump.isFlowing && this.#canDispatch())
      return this.#dispatch(frame);
    this.inbox.push(frame);
    this.host.pump.onQueued(this);
  }

  /** Dispatches the first message of the inbox, if there is one and there is room for its handler. */
  dispatchNext(): boolean {
    if (this.inbox.length === 0 || !this.#canDispatch()) return false;
    const frame = this.inbox.shift();
    if (frame) this.#dispatch(frame);
    else this.host.pump.onChange();
    return true;
  }

  /** Dispatches as much of the inbox as may be. */
  dispatchWaiting(): void {
    while ((!this.host.pump.isBlocked || this.closing.mustDispatch) && this.dispatchNext());
    this.#regulate();
    this.closing.review();
  }

  /** Reads this much more whatever the inbox holds, since the session is ending and what is unread would be lost. */
  readOn(bytes: number): void {
    this.#allowance = bytes;
    this.#regulate();
  }

  onWorkEnded(): void {
    if (this.inbox.length > 0) this.dispatchWaiting();
    else this.closing.review();
    this.host.pump.onChange();
  }

  /** The first reply is awaited, or the last one no longer is. */
  onCallsChanged(): void {
    if (this.#isPaused) this.#regulate();
    if (this.closing.hasBegun) this.closing.review();
    else if (this.host.isUnref) this.link.keepAlive(this.calls.size > 0);
    this.host.pump.onChange();
  }

  #canDispatch(): boolean {
    return this.#isReady && !this.#isDispatching && this.work.count < this.settings.limits.concurrentRequests;
  }

  #dispatch(frame: Frame): void {
    const { pump } = this.host;
    pump.dispatched++;
    this.#isDispatching = true;
    try {
      this.work.dispatch(frame);
    } finally {
      this.#isDispatching = false;
    }
    pump.onChange();
  }

  #read(chunk: Buffer | string): void {
    if (this.closing.isOver) return;
    if (this.#isDecoding || this.#isDispatching) return this.#putBack(chunk);
    this.chunks++;
    this.#isDecoding = true;
    try {
      this.decoder.push(Buffer.isBuffer(chunk) ? chunk : Buffer.from(chunk));
    } catch (error) {
      return this.closing.abort(error as Error);
    } finally {
      this.#isDecoding = false;
    }
    if (this.inbox.length === 0) return;
    this.#allowance -= chunk.length;
    this.#regulate();
  }

  /** An in-memory stream can bring input from inside a handler. It comes again when the handler has returned. */
  #putBack(chunk: Buffer | string): void {
    const { readable } = this.link;
    readable.pause().unshift(chunk);
    readable.resume();
  }

  /** Stops reading while the inbox is full, so that the sender feels it. */
  #regulate(): void {
    const isFull = this.inbox.isFull(this.calls.size > 0) && this.#allowance <= 0;
    // Paused again each time, since Node resumes a child's streams by itself when the child exits.
    if (isFull) this.link.readable.pause();
    else if (this.#isPaused) this.link.readable.resume();
    this.#isPaused = isFull;
  }

  /** Deals with a request that is not for the handlers. Returns whether it is for them. */
  #admit(frame: Frame): boolean {
    this.lastRequestId = frame.id;
    if (this.closing.hasEndedOutput) return false;
    // A side that awaits replies still takes requests, since the other side may need them to answer.
    if (this.closing.isRequested || (this.host.pump.isDraining && this.calls.size === 0)) {
      const message = `The request ${show(frame.name)} was refused, since the other side is stopping. It did not run.`;
      this.work.fail(frame, new FaultError('refused', 'ERR_STOPPING', message));
      return false;
    }
    if (frame.name === PING) this.sendNote(new Frame(undefined, frame.id, undefined, ''));
    return frame.name !== PING;
  }

  #onNote(frame: Frame): void {
    const id = frame.header('loopwire-request') ?? '';
    if (frame.name === PROGRESS) this.calls.progress(id, frame);
    else if (frame.name === GOODBYE) this.closing.onGoodbye(decodeError(frame));
    else if (frame.name === CANCEL && !this.inbox.withdraw(id)) this.work.cancel(id);
  }
}
