import { show } from '../../loops/internal.js';
import { Frame } from '../wire/frame.js';
import type { FrameSink } from '../wire/framing.js';
import { CANCEL, GOODBYE, PING, PROGRESS, RESERVED } from '../wire/protocol.js';
import type { Calls } from './calls.js';
import type { Closing } from './closing.js';
import type { Dispatcher } from './dispatcher.js';
import type { EndReport } from './end-report.js';
import type { Inbox } from './inbox.js';
import type { Outbox } from './outbox.js';
import type { Output } from './output.js';
import type { Report, SessionPump } from './owner.js';
import { decodeError, FaultError } from './remote-errors.js';
import type { RunningHandlers } from './running-handlers.js';

/** The parts of a session that an incoming frame can be for. */
export interface FrameReceivers {
  readonly calls: Pick<Calls, 'size' | 'answer' | 'owns' | 'progress'>;
  readonly dispatcher: Pick<Dispatcher, 'accept'>;
  readonly inbox: Pick<Inbox, 'withdraw'>;
  readonly handlers: Pick<RunningHandlers, 'fail' | 'cancel'>;
  readonly closing: Pick<
    Closing,
    'isOver' | 'isRequested' | 'hasEndedOutput' | 'onGoodbye' | 'lastRequestId'
  >;
  readonly outbox: Pick<Outbox, 'addNote'>;
  readonly output: Pick<Output, 'print'>;
  readonly endReport: Pick<EndReport, 'note'>;
  readonly pump: Pick<SessionPump, 'isDraining'>;
  readonly report: Report;
}

/** Tells replies, requests, events and the session's own notes apart, and hands each to the part that it is for. */
export class FrameSorter implements FrameSink {
  readonly #to: FrameReceivers;

  constructor(receivers: FrameReceivers) {
    this.#to = receivers;
  }

  onText(text: string): void {
    this.#to.output.print('stdout', text);
  }

  onFrame(frame: Frame): void {
    const to = this.#to;
    if (to.closing.isOver) return;
    const { id, name } = frame;
    if (id !== undefined) {
      // Other implementations answer even events, with an empty id. A late reply is never answered.
      if (id === '' || to.calls.answer(frame) || !name || to.calls.owns(id)) return;
      if (!this.#admit(frame)) return;
    } else if (name === undefined) {
      const failure = decodeError(frame);
      // A failure that belongs to no request. After a protocol error the other side closes the session.
      if (failure?.code === 'ERR_PROTOCOL') return to.endReport.note(failure);
      if (failure) return to.report(failure);
      if (frame.body.length === 0 && !frame.extra) return;
    } else if (name.startsWith(RESERVED)) {
      return this.#onNote(frame);
    }
    to.dispatcher.accept(frame);
  }

  /** Returns whether a request is for the handlers. If it is not, it has been dealt with. */
  #admit(frame: Frame): boolean {
    const { closing, pump, calls, handlers, outbox } = this.#to;
    closing.lastRequestId = frame.id;
    if (closing.hasEndedOutput) return false;
    // A side that awaits replies still takes requests, since the other side may need them to answer.
    if (closing.isRequested || (pump.isDraining && calls.size === 0)) {
      const message = `The request ${show(frame.name)} was refused, since the other side is stopping. It did not run.`;
      handlers.fail(frame, new FaultError('refused', 'ERR_STOPPING', message));
      return false;
    }
    if (frame.name === PING) outbox.addNote(new Frame(undefined, frame.id, undefined, ''));
    return frame.name !== PING;
  }

  #onNote(frame: Frame): void {
    const { calls, closing, inbox, handlers } = this.#to;
    const id = frame.header('loopwire-request') ?? '';
    if (frame.name === PROGRESS) calls.progress(id, frame);
    else if (frame.name === GOODBYE) closing.onGoodbye(decodeError(frame));
    else if (frame.name === CANCEL && !inbox.withdraw(id)) handlers.cancel(id);
  }
}
