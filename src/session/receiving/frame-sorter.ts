import { show } from '../../../loops/internal.js';
import type { Link } from '../../transport/link.js';
import { Frame } from '../../wire/frame.js';
import type { FrameSink } from '../../wire/framing.js';
import {
  CANCEL,
  CREDIT,
  END,
  END_WITH_PARENT,
  ENDED,
  GOODBYE,
  ITEM,
  LOAD,
  OUTLIVE,
  PING,
  PROGRESS,
  RECALL,
  RECALLED,
  RESERVED,
  WORKER_HEADER,
} from '../../wire/protocol.js';
import type { WorkerListener } from '../sending/callee.js';
import type { Calls } from '../sending/calls.js';
import type { Closing } from '../closing.js';
import type { Dispatcher } from './dispatcher.js';
import type { EndReport } from '../end-report.js';
import type { Inbox } from './inbox.js';
import { bodyOf, toGraceMs, toIds, toWorkerLoad } from '../notes.js';
import type { Outbox } from '../sending/outbox.js';
import type { Output } from '../output.js';
import type { SessionPump } from '../owner.js';
import { PoolReporter } from './pool-reporter.js';
import { decodeError, FaultError } from '../values/remote-errors.js';
import type { Report } from '../report.js';
import type { RunningHandlers } from './running-handlers.js';
import type { ServedStreams } from '../streams/served-streams.js';

/** The parts of a session that an incoming frame can be for. */
export interface FrameReceivers {
  readonly calls: Pick<Calls, 'size' | 'answer' | 'owns' | 'progress' | 'onStreamNote'>;
  readonly streams: Pick<ServedStreams, 'onNote'>;
  readonly dispatcher: Pick<Dispatcher, 'accept'>;
  readonly inbox: Pick<Inbox, 'withdraw'>;
  readonly handlers: Pick<RunningHandlers, 'fail' | 'cancel' | 'observer'>;
  readonly closing: Pick<
    Closing,
    'isOver' | 'isRequested' | 'hasEndedOutput' | 'onGoodbye' | 'lastRequestId'
  >;
  readonly outbox: Pick<Outbox, 'addNote' | 'beforeFlush'>;
  readonly output: Pick<Output, 'print'>;
  readonly endReport: Pick<EndReport, 'note' | 'silenceHint'>;
  readonly pump: Pick<SessionPump, 'isDraining'>;
  readonly report: Report;
  readonly maxRunning: number;
  readonly link: Pick<Link, 'isKin' | 'endWithParent' | 'outliveParent'>;
}

/** Tells replies, requests, events and the session's own notes apart, and hands each to the part that it is for. */
export class FrameSorter implements FrameSink {
  readonly #to: FrameReceivers;
  /** Set if the other side is a pool's worker. */
  workerListener: WorkerListener | undefined;

  constructor(receivers: FrameReceivers) {
    this.#to = receivers;
  }

  onText(text: string): void {
    this.#to.output.print('stdout', text);
  }

  onFrame(frame: Frame): void {
    const to = this.#to;
    if (to.closing.isOver) return;
    to.endReport.silenceHint = undefined;
    const { id, name } = frame;
    if (id !== undefined) {
      // Other implementations answer even events, with an empty id. A late reply is never answered.
      if (id === '' || to.calls.answer(frame) || !name || to.calls.owns(id)) return;
      if (!this.#admit(frame)) return;
    } else if (name === undefined) {
      const failure = decodeError(frame);
      // A failure that belongs to no request. After these two the other side closes the session.
      if (failure?.code === 'ERR_PROTOCOL' || failure?.code === 'ERR_LISTENER_FULL')
        return to.endReport.note(failure);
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
    if (frame.name === PING) outbox.addNote(this.#answerPing(frame));
    return frame.name !== PING;
  }

  #answerPing(ping: Frame): Frame {
    const to = this.#to;
    const reply = new Frame(undefined, ping.id, undefined, '');
    const wishes = to.link.isKin ? ping.header('loopwire-pool') : undefined;
    if (wishes === undefined) return reply;
    to.handlers.observer ??= new PoolReporter(to, wishes);
    return reply.add(WORKER_HEADER, String(to.maxRunning));
  }

  #onNote(note: Frame): void {
    const { calls, closing, inbox, handlers } = this.#to;
    const id = note.header('loopwire-request') ?? '';
    switch (note.name) {
      case ITEM:
      case CREDIT:
      case END:
        return calls.onStreamNote(id, note) ? undefined : this.#to.streams.onNote(id, note);
      case PROGRESS:
        return calls.progress(id, note);
      case GOODBYE:
        return closing.onGoodbye(decodeError(note));
      case CANCEL:
        if (inbox.withdraw(id)) return handlers.observer?.onCancelledEnd(id);
        return handlers.cancel(id, note.header('loopwire-overrun') !== undefined);
      case END_WITH_PARENT:
        return this.#to.link.endWithParent?.(toGraceMs(note));
      case OUTLIVE:
        return this.#to.link.outliveParent?.();
      case RECALL:
        return handlers.observer && toIds(bodyOf(note)).forEach((id) => this.#giveBack(id));
      case LOAD:
        return this.workerListener?.onLoad(toWorkerLoad(note));
      case ENDED:
        return this.workerListener?.onEnded(id);
    }
  }

  #giveBack(id: string): void {
    if (!this.#to.inbox.withdraw(id)) return;
    const refusal = new FaultError(
      'refused',
      RECALLED,
      'The pool asked for this request back. It did not run.',
    );
    this.#to.handlers.fail(new Frame(undefined, id, undefined, ''), refusal);
  }
}
