import type { Loop } from '../../loops/index.js';

/** The pools between their start and their exit, for telemetry that is turned on later. */
export const runningPools = new Set<Loop & { load(): { readonly waiting: number } }>();
