import { messageOf } from '../support/errors.js';

const MAX_CAUSES = 4;

/** Makes `JSON.stringify(status)` show the last error, whose name and message it would otherwise leave out. */
export function withJson<S extends { readonly lastError: unknown; readonly ready?: boolean }>(status: S): S {
  return Object.defineProperty(status, 'toJSON', { value: toJSON, configurable: true, writable: true });
}

function toJSON(this: { readonly lastError: unknown; readonly ready?: boolean }): object {
  return { ...this, ready: this.ready, lastError: describe(this.lastError, MAX_CAUSES) };
}

/** An error's name, message, cause and plain fields. Fields that hold objects are left out, as they may be circular. */
function describe(error: unknown, causesLeft: number): unknown {
  if (typeof error === 'bigint' || typeof error === 'symbol') return messageOf(error);
  if (!(error instanceof Error) || 'toJSON' in error) return error;
  const fields = Object.entries(error).filter(([, value]) => /string|number|boolean/.test(typeof value));
  const inner = (value: unknown): unknown =>
    value instanceof Error ? describe(value, causesLeft - 1) : messageOf(value);
  return {
    name: error.name,
    message: error.message,
    ...Object.fromEntries(fields),
    ...(causesLeft > 0 && error.cause !== undefined && { cause: inner(error.cause) }),
    ...(causesLeft > 0 && error instanceof AggregateError && { errors: error.errors.map(inner) }),
  };
}
