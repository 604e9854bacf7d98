// The tracer and the instruments, and what runs and calls do alike with them.
import * as api from '@opentelemetry/api';
import type { Loop } from '../../loops/index.js';
import { messageOf } from '../../loops/internal.js';
import { runningPools } from '../pool/running-pools.js';
import { Labels, pathsOf, typeOf } from './labels.js';

const SCOPE = 'loopwire';
const MAX_LOOP_LABELS = 200;
const MAX_ERROR_TYPES = 50;
/** In seconds. The RPC conventions give the first list; runs can take far longer than calls. */
const CALL_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10];
const RUN_BUCKETS = [0.005, 0.01, 0.05, 0.1, 0.5, 1, 5, 10, 30, 60, 300, 900, 3600];

interface Instruments {
  readonly runDuration: api.Histogram;
  readonly runLateness: api.Histogram;
  readonly missed: api.Counter;
  readonly restarts: api.Counter;
  readonly clientDuration: api.Histogram;
  readonly serverDuration: api.Histogram;
  readonly waiting: api.ObservableUpDownCounter;
}

function createInstruments(meter: api.Meter): Instruments {
  const seconds = (name: string, description: string, explicitBucketBoundaries: number[]): api.Histogram =>
    meter.createHistogram(name, { description, unit: 's', advice: { explicitBucketBoundaries } });
  return {
    runDuration: seconds('loopwire.run.duration', 'How long runs took, with their retries.', RUN_BUCKETS),
    runLateness: seconds('loopwire.run.lateness', 'How long after their slots runs began.', RUN_BUCKETS),
    missed: meter.createCounter('loopwire.slot.missed', {
      description: 'Slots that were skipped.',
      unit: '{slot}',
    }),
    restarts: meter.createCounter('loopwire.loop.restarts', {
      description: 'Failures after which a loop was to be started again.',
      unit: '{restart}',
    }),
    clientDuration: seconds('rpc.client.call.duration', 'How long outgoing calls took.', CALL_BUCKETS),
    serverDuration: seconds('rpc.server.call.duration', 'How long incoming calls took.', CALL_BUCKETS),
    waiting: meter.createObservableUpDownCounter('loopwire.pool.waiting', {
      description: 'Calls that wait in a pool for a worker.',
      unit: '{call}',
    }),
  };
}

export class Recorder {
  readonly #loopLabels = new Labels(MAX_LOOP_LABELS);
  readonly #errorTypes = new Labels(MAX_ERROR_TYPES);
  #provider: api.MeterProvider | undefined;
  #instruments: Instruments | undefined;
  #isClosed = false;
  #hasPrinted = false;

  constructor() {
    // The pools' gauge has to exist before anything happens.
    this.instruments();
  }

  get tracer(): api.Tracer {
    return api.trace.getTracer(SCOPE);
  }

  /** Instruments made before the SDK is registered never record, so they are made again when the provider changes. */
  instruments(): Instruments {
    const provider = api.metrics.getMeterProvider();
    if (this.#instruments && (provider === this.#provider || this.#isClosed)) return this.#instruments;
    this.#instruments?.waiting.removeCallback(this.#observePools);
    this.#provider = provider;
    this.#instruments = createInstruments(provider.getMeter(SCOPE));
    this.#instruments.waiting.addCallback(this.#observePools);
    return this.#instruments;
  }

  /** The bounded name of a loop in metrics and span names. */
  labelOf(loop: Loop): string {
    return this.#loopLabels.admit(pathsOf(loop).pattern);
  }

  /** Marks a span as failed, and gives the attribute that its metric must have too. */
  fail(span: api.Span | undefined, error: unknown): api.Attributes {
    const attributes = { 'error.type': this.#errorTypes.admit(typeOf(error)) };
    span?.setAttributes(attributes);
    span?.setStatus({ code: api.SpanStatusCode.ERROR, message: messageOf(error) });
    return attributes;
  }

  /** A sampler or a span processor that throws must not fail the work. Its first error is printed. */
  guard<T>(record: () => T): T | undefined {
    try {
      return record();
    } catch (error) {
      if (this.#hasPrinted) api.diag.error('loopwire could not record telemetry', error);
      else console.error("[loopwire/otel] Later errors go only to OpenTelemetry's diag logger.", error);
      this.#hasPrinted = true;
      return undefined;
    }
  }

  close(): void {
    this.#isClosed = true;
    this.#instruments?.waiting.removeCallback(this.#observePools);
  }

  readonly #observePools = (result: api.ObservableResult): void => {
    const totals = new Map<string, number>();
    for (const pool of runningPools) {
      const label = this.labelOf(pool);
      totals.set(label, (totals.get(label) ?? 0) + pool.load().waiting);
    }
    for (const [label, waiting] of totals) result.observe(waiting, { 'loopwire.loop.label': label });
  };
}
