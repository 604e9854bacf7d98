// Unknown options are refused. Otherwise a misspelled or misplaced one, such as a token, would be ignored silently.
import { invalidArgument, show } from './errors.js';

const FLAGS = ['unref', 'immediate', 'fixedRate', 'paused', 'stacks', 'insecure', 'exitWithParent', 'exit'];
/** These are allowed everywhere, since they are often kept in an object that several calls share. */
const SHARED = ['name', 'clock'];

/**
 * Returns `options` if they are a plain object of `known` names. `owner` begins the message. Without `known` any
 * name passes, as it must where a user's subclass hands its own options on.
 */
export function requireOptions<T extends object>(options: T, owner: string, known?: readonly string[]): T {
  const prototype =
    typeof options === 'object' && options !== null && (Object.getPrototypeOf(options) as object | null);
  const isPlain = prototype !== false && (prototype === null || Object.getPrototypeOf(prototype) === null);
  if (!isPlain && (known || prototype === false)) {
    const given = prototype ? `an instance of ${prototype.constructor.name}` : show(options);
    const example = known ? `, such as { ${known[0]}: ... }` : '';
    // Text is not quoted, because it may be a secret token that was passed in the wrong place.
    throw invalidArgument(
      `${owner} takes an object of options${example}, not ${typeof options === 'string' ? 'text' : given}.`,
    );
  }
  for (const name in options) {
    const value = options[name];
    if (value === undefined) continue;
    if (known && !known.includes(name) && !SHARED.includes(name)) {
      throw invalidArgument(`${owner} has no option ${show(name)}. Its options are ${known.join(', ')}.`);
    }
    if (typeof value !== 'boolean' && FLAGS.includes(name)) {
      throw invalidArgument(`The ${name} option must be true or false, not ${show(value)}.`);
    }
  }
  return options;
}

/** The options of these names alone, to hand on. */
export function pickOptions<T extends object>(options: T, names: readonly string[]): T {
  return Object.fromEntries(Object.entries(options).filter(([name]) => names.includes(name))) as T;
}
