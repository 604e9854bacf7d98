import { enableTelemetry } from 'loopwire/otel';
import { defer } from '../../support/harness.js';
import { registerSdk } from './sdk.js';

/** Turns telemetry on until the test ends. The SDK comes second, which is the harder order. */
export function recorded(spanProcessors = []) {
  const disable = enableTelemetry();
  const sdk = registerSdk(spanProcessors);
  defer(() => (disable(), sdk.close()));
  return { ...sdk, disable };
}
