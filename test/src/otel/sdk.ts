import { context, metrics, propagation, trace } from '@opentelemetry/api';
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { InMemorySpanExporter, NodeTracerProvider, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-node';

class ManualReader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

/** Registers the real SDK, with spans and metrics kept in memory. */
export function registerSdk(spanProcessors = []) {
  const exporter = new InMemorySpanExporter();
  const tracers = new NodeTracerProvider({
    spanProcessors: [...spanProcessors, new SimpleSpanProcessor(exporter)],
  });
  tracers.register();
  const reader = new ManualReader();
  metrics.setGlobalMeterProvider(new MeterProvider({ readers: [reader] }));
  return {
    /** The spans that have ended, as plain data. */
    spans: () =>
      exporter.getFinishedSpans().map((span) => ({
        name: span.name,
        kind: span.kind,
        trace: span.spanContext().traceId,
        id: span.spanContext().spanId,
        parent: span.parentSpanContext?.spanId,
        attributes: span.attributes,
        status: span.status,
        events: span.events.map(({ name }) => name),
      })),
    /** The data points of one metric. */
    async points(name) {
      const { resourceMetrics } = await reader.collect();
      const all = resourceMetrics.scopeMetrics.flatMap((scope) => scope.metrics);
      return all.find(({ descriptor }) => descriptor.name === name)?.dataPoints ?? [];
    },
    async close() {
      await tracers.forceFlush();
      for (const api of [trace, context, propagation, metrics]) api.disable();
    },
  };
}
