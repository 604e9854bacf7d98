import { LoopwireError } from '../../loops/index.js';
import { type ClusterOutage, messageOf, printable, show } from '../../loops/internal.js';
import { Outage } from './server/outage.js';
import { ServerFault } from './server/server-fault.js';
import type { Server } from './server/server.js';

/** All the ways in which a server can be out of reach count as this one cause. */
const UNREACHABLE = 'unreachable';

/** @internal */
export function cannotUse(name: string, product: string, fault: unknown): string {
  return `The loop ${show(name)} cannot use ${product}: ${printable(messageOf(fault))}.`;
}

/**
 * @internal Tells a loop what goes wrong with its server: each cause once, and again each minute that it lasts. Of
 * many loops only a few are told, but each shows the outage in its health.
 */
export class FaultReporter {
  readonly #id: string;
  readonly #name: string;
  readonly #server: Server;
  readonly #onError: (error: unknown) => void;
  /** Made at the first fault that other loops may not have, such as a damaged record. */
  #ownOutage: Outage | undefined;

  constructor(id: string, name: string, server: Server, onError: (error: unknown) => void) {
    this.#id = id;
    this.#name = name;
    this.#server = server;
    this.#onError = onError;
  }

  get outage(): ClusterOutage | undefined {
    const outage = this.#server.outage.current ?? this.#ownOutage?.current;
    return outage && { since: outage.since, message: this.toError(outage.fault).message };
  }

  failed(fault: unknown): void {
    const { outage, heartbeat, reports } = this.#server;
    const kind = fault instanceof ServerFault ? fault.kind : 'refused';
    const isUnreachable = kind === 'unreachable';
    if (kind === 'refused') {
      (this.#ownOutage ??= new Outage()).failed(fault, false);
    } else {
      const isNew = !outage.current;
      outage.failed(fault, isUnreachable);
      if (isNew) heartbeat.noteOutage();
    }
    const cause = isUnreachable ? UNREACHABLE : messageOf(fault);
    if (reports.admit(cause, this.#id) === 'first') this.#onError(this.toError(fault));
  }

  succeeded(): void {
    this.#server.outage.succeeded();
    this.#ownOutage?.succeeded();
    if (!this.#server.outage.current) this.#server.reports.clear(UNREACHABLE, this.#id);
  }

  /** Reports what befell this loop, unless an outage has done the same to several others. */
  report(error: LoopwireError): void {
    if (this.#server.reports.admit(error.code, this.#id) !== 'refused') this.#onError(error);
  }

  toError(fault: unknown): LoopwireError {
    if (fault instanceof LoopwireError) return fault;
    const what = cannotUse(this.#name, this.#server.backend.product, fault);
    return new LoopwireError(
      'ERR_CLUSTER_UNAVAILABLE',
      `${what} It starts no run until it can, and keeps trying.`,
    );
  }

  lockLost(reason: 'gone' | 'late'): LoopwireError {
    const { product } = this.#server.backend;
    const why = reason === 'gone' ? `${product} no longer has it` : 'it could not be renewed in time';
    return new LoopwireError(
      'ERR_CLUSTER_LOCK_LOST',
      `The loop ${show(this.#name)} lost its lock: ${why}. Its work is cancelled, and what is unfinished runs again. ` +
        `If ${product} was up, the event loop was blocked: yield more often, or raise lockDuration.`,
    );
  }
}
