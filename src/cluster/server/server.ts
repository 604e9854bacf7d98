import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { type Cancellation, delay } from '../../../loops/index.js';
import type { Backend, Timing } from './connection.js';
import { Heartbeat } from './heartbeat.js';
import { Outage, ReportLimit } from './outage.js';
import { Renewals } from './renewals.js';
import { SharedConnection } from './shared-connection.js';

/** Up to this many loops can wait at once at their own pace. More share the requests that these would make. */
const UNHURRIED_WAITERS = 50;

/** @internal What the loops of one `bullmqCluster()` share, so that the server's load does not grow with their number. */
export class Server {
  readonly process = { host: hostname(), pid: process.pid };
  readonly backend: Backend;
  readonly timing: Timing;
  readonly connection: SharedConnection;
  readonly renewals: Renewals;
  readonly heartbeat: Heartbeat;
  /** A fault that no loop can escape. */
  readonly outage = new Outage();
  readonly reports = new ReportLimit();
  readonly #id = randomUUID();
  #members = 0;
  #waiters = 0;

  constructor({ backend, timing }: { backend: Backend; timing: Timing }) {
    this.backend = backend;
    this.timing = timing;
    this.connection = new SharedConnection(backend);
    this.renewals = new Renewals(timing.lockMs);
    this.heartbeat = new Heartbeat(this.outage, timing.stalledMs);
  }

  /** Unique among all processes, and never the beginning of another. */
  nextMemberId(): string {
    return `${this.#id}:${++this.#members}:`;
  }

  /** Waits `ms` before a loop asks again, or longer, up to `mostMs`, when many loops are waiting so. */
  async pause(ms: number, mostMs: number, signal: Cancellation): Promise<void> {
    const sharedMs = (ms * ++this.#waiters) / UNHURRIED_WAITERS;
    try {
      await delay(Math.max(ms, Math.min(sharedMs, mostMs)), { signal });
    } finally {
      this.#waiters--;
    }
  }
}
