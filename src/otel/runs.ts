// Spans and metrics of loops, made from their events.
import * as api from '@opentelemetry/api';
import { CronLoop, type Loop, type LoopEvent } from '../../loops/index.js';
import { isCancellation, type LoopTelemetry } from '../../loops/internal.js';
import { Labels, OTHER, pathsOf } from './labels.js';
import type { Recorder } from './recorder.js';

/** One event can stand for years of missed slots. Counting them takes time, so it ends here. */
const MAX_SLOTS_COUNTED = 10_000;
const MAX_STEP_LABELS = 200;

type EventOf<T extends LoopEvent['type']> = Extract<LoopEvent, { type: T }>;

export class RunTelemetry implements LoopTelemetry {
  readonly #recorder: Recorder;
  /** The span of each run in flight. The runs of one loop never overlap. */
  readonly #spans = new Map<object, api.Span>();
  readonly #stepLabels = new Labels(MAX_STEP_LABELS);

  constructor(recorder: Recorder) {
    this.#recorder = recorder;
  }

  onEvent(event: LoopEvent): void {
    this.#recorder.guard(() => {
      const { missed, restarts } = this.#recorder.instruments();
      if (event.type === 'run-start') this.#start(event);
      else if (event.type === 'run-end') this.#end(event);
      else if (event.type === 'restart') restarts.add(1, this.#attributesOf(event.loop));
      else if (event.type === 'missed')
        missed.add(slotsIn(event), {
          ...this.#attributesOf(event.loop),
          'loopwire.slot.reason': event.reason,
        });
    });
  }

  inRun<T>(loop: object, call: () => T): T {
    // A loop's timer carries the context of whatever started or woke the loop, which a run must not inherit.
    const span = this.#spans.get(loop);
    return api.context.with(span ? api.trace.setSpan(api.ROOT_CONTEXT, span) : api.ROOT_CONTEXT, call);
  }

  async inStep<T>(_loop: object, name: string, call: () => Promise<T>): Promise<T> {
    const recorder = this.#recorder;
    // Tracing tools group spans by name, and steps are often numbered.
    const label = this.#stepLabels.admit(name.replace(/\b\d+\b/g, '*'));
    const attributes = { 'loopwire.step.name': name };
    const span = recorder.guard(() =>
      recorder.tracer.startSpan(label === OTHER ? 'step' : `step ${label}`, { attributes }),
    );
    if (!span) return call();
    let outcome = 'done';
    try {
      return await api.context.with(api.trace.setSpan(api.context.active(), span), call);
    } catch (error) {
      outcome = isCancellation(error) ? 'cancelled' : 'failed';
      if (outcome === 'failed') recorder.guard(() => recorder.fail(span, error));
      throw error;
    } finally {
      recorder.guard(() => span.setAttribute('loopwire.step.outcome', outcome).end());
    }
  }

  /** Ends the spans of the runs in flight, whose own ends will not be seen. */
  close(): void {
    for (const span of this.#spans.values()) this.#recorder.guard(() => span.end());
    this.#spans.clear();
  }

  #start({ loop, at, count, scheduledAt }: EventOf<'run-start'>): void {
    const recorder = this.#recorder;
    const bounded = this.#attributesOf(loop);
    recorder.instruments().runLateness.record(Math.max(at - scheduledAt.toMillis(), 0) / 1000, bounded);
    const attributes = {
      ...bounded,
      'loopwire.loop.path': pathsOf(loop).path,
      'loopwire.run.count': count,
      'loopwire.run.scheduled_at': new Date(scheduledAt.toMillis()).toISOString(),
    };
    const name = `run ${bounded['loopwire.loop.label']}`;
    this.#spans.set(loop, recorder.tracer.startSpan(name, { attributes }, api.ROOT_CONTEXT));
  }

  #end({ loop, outcome, duration, error }: EventOf<'run-end'>): void {
    const recorder = this.#recorder;
    const span = this.#spans.get(loop);
    this.#spans.delete(loop);
    const attributes = {
      ...this.#attributesOf(loop),
      'loopwire.run.outcome': outcome,
      ...(outcome === 'failed' && recorder.fail(span, error)),
    };
    recorder.instruments().runDuration.record(duration / 1000, attributes);
    if (error instanceof Error) span?.recordException(error);
    span?.setAttribute('loopwire.run.outcome', outcome).end();
  }

  #attributesOf(loop: Loop): { 'loopwire.loop.label': string } {
    return { 'loopwire.loop.label': this.#recorder.labelOf(loop) };
  }
}

function slotsIn({ loop, scheduledAt, through }: EventOf<'missed'>): number {
  if (!through || !(loop instanceof CronLoop)) return 1;
  let count = 0;
  for (let slot = +scheduledAt; slot <= +through && count < MAX_SLOTS_COUNTED; count++)
    slot = loop.schedule.nextMillis(slot);
  return count;
}
