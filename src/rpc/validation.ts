import { invalidArgument, show } from '../../loops/internal.js';
import { FaultError } from '../session/values/remote-errors.js';

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { readonly key: PropertyKey })[] | undefined;
}

type Result =
  { readonly value: unknown; readonly issues?: undefined } | { readonly issues: readonly Issue[] };

/** A validator that follows Standard Schema, as zod and valibot do, for a method's list of arguments. */
export interface ArgumentsSchema {
  readonly '~standard': { readonly validate: (value: unknown) => Result | Promise<Result> };
}

const MAX_ISSUES = 5;

export function requireSchema(schema: ArgumentsSchema, name: string): ArgumentsSchema {
  if (typeof schema?.['~standard']?.validate === 'function') return schema;
  throw invalidArgument(
    `The validator of ${show(name)} must be a Standard Schema, such as z.tuple([z.number()]).`,
  );
}

/** The arguments as the schema gives them back, with its defaults and conversions. */
export async function validate(schema: ArgumentsSchema, name: string, args: unknown[]): Promise<unknown[]> {
  const result = await schema['~standard'].validate(args);
  if (!result.issues) {
    if (Array.isArray(result.value)) return result.value as unknown[];
    throw invalidArgument(
      `The validator of ${show(name)} must give a list of arguments, not ${show(result.value)}.`,
    );
  }
  const issues = result.issues.slice(0, MAX_ISSUES).map(({ message, path = [] }) => {
    const keys = path.map((step) => `[${show(typeof step === 'object' ? step.key : step)}]`);
    return `arguments${keys.join('')}: ${message}`;
  });
  throw new FaultError('undecodable', 'ERR_INVALID_ARGUMENT', `${name} refuses its ${issues.join('; ')}`);
}
