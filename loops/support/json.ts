import { show } from './errors.js';

/** As `JSON.stringify`, but throws for the values that it would turn into `null`, `{}` or nothing without a word. */
export function toExactJson(value: object): string {
  return JSON.stringify(value, refuseLoss);
}

function refuseLoss(this: unknown, key: string, value: unknown): unknown {
  const kind = Object.prototype.toString.call(value).slice(8, -1);
  if (typeof value === 'number' ? Number.isFinite(value) : /^(Object|Array|String|Boolean|Null)$/.test(kind))
    return value;
  // A property that is left out still reads as `undefined`, but an element would come back as `null`.
  if (value === undefined && !Array.isArray(this)) return value;
  throw new Error(`JSON cannot hold the ${typeof value === 'number' ? value : kind} at ${show(key)}`);
}
