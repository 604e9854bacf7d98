/** How a run ended. */
export type Outcome =
  | { readonly kind: 'done'; readonly result?: unknown }
  /** Done, and it asked for the loop to end. */
  | { readonly kind: 'last' }
  /** Cut short by a stop: neither done nor failed. */
  | { readonly kind: 'cancelled' }
  /** A `stuck` run ignored its timeout, so the loop cannot go on without an overlap. */
  | { readonly kind: 'failed' | 'stuck'; readonly error: unknown };

export const DONE: Outcome = { kind: 'done' };
export const LAST: Outcome = { kind: 'last' };
export const CANCELLED: Outcome = { kind: 'cancelled' };

/** The outcome as a `run-end` event tells it. */
export function describe(outcome: Outcome): { outcome: 'done' | 'failed' | 'cancelled'; error?: unknown } {
  if ('error' in outcome) return { outcome: 'failed', error: outcome.error };
  return { outcome: outcome.kind === 'cancelled' ? 'cancelled' : 'done' };
}
