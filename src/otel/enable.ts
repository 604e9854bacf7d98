import * as api from '@opentelemetry/api';
import { LoopwireError } from '../../loops/index.js';
import { invalidArgument, show, telemetry } from '../../loops/internal.js';
import { tracing } from '../session/tracing.js';
import { CallTelemetry } from './calls.js';
import { Recorder } from './recorder.js';
import { RunTelemetry } from './runs.js';

let users = 0;
let turnOff: (() => void) | undefined;

/**
 * Turns on OpenTelemetry spans and metrics for the runs and calls of this process, and returns the function that turns
 * them off. After several calls, they stay on until each returned function has been called.
 *
 * They go to the global providers, which may be registered before or after this call. An error that a sampler or a
 * span processor throws fails no run or call: the first is printed, and later ones go to OpenTelemetry's `diag` logger.
 *
 * @example
 * ```ts
 * import { metrics } from '@opentelemetry/api';
 * import { PrometheusExporter } from '@opentelemetry/exporter-prometheus';
 * import { MeterProvider } from '@opentelemetry/sdk-metrics';
 * import { enableTelemetry } from 'loopwire/otel';
 *
 * const exporter = new PrometheusExporter({ host: '127.0.0.1', port: 9464 });
 * metrics.setGlobalMeterProvider(new MeterProvider({ readers: [exporter] }));
 * enableTelemetry();
 * ```
 */
export function enableTelemetry(): () => void;
export function enableTelemetry(...unexpected: unknown[]): () => void {
  if (unexpected.length > 0) {
    throw invalidArgument(
      `enableTelemetry() takes no arguments, not ${show(unexpected[0])}. It uses the global providers.`,
    );
  }
  requireApi();
  if (users++ === 0) turnOff = turnOn();
  let isOn = true;
  return () => {
    if (isOn && --users === 0) turnOff?.();
    isOn = false;
  };
}

function turnOn(): () => void {
  const recorder = new Recorder();
  const runs = new RunTelemetry(recorder);
  telemetry.current = runs;
  tracing.tracer = new CallTelemetry(recorder);
  return () => {
    telemetry.current = tracing.tracer = undefined;
    runs.close();
    recorder.close();
  };
}

/** The peer range takes every version, and the package does not export its own, so its parts are checked. */
function requireApi(): void {
  const { trace, context, propagation, metrics } = api as Partial<typeof api>;
  if (trace && context && propagation && metrics) return;
  throw new LoopwireError(
    'ERR_OTEL_VERSION',
    'loopwire/otel needs @opentelemetry/api 1.3 or later. Install the version that your OpenTelemetry SDK asks for.',
  );
}
