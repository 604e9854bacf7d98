// The place where `loopwire/otel` attaches to every loop of the process. While it is empty, a run pays one check.

/** @internal Loops and events are typed as objects here, so that the files that define them can import this one. */
export interface LoopTelemetry {
  /** Gets every `LoopEvent` at the moment it happens, before any subscriber does. Never throws. */
  onEvent(event: object): void;
  /** Calls a loop's callback inside the span of its current run, and returns or throws what the callback does. */
  inRun<T>(loop: object, call: () => T): T;
  /** Calls a step's work and its write inside a span of their own, and gives what `call` does. */
  inStep?<T>(loop: object, name: string, call: () => Promise<T>): Promise<T>;
}

/** @internal */
export const telemetry: { current: LoopTelemetry | undefined } = { current: undefined };
