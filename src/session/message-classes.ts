import { invalidArgument, invalidValue, show } from '../../loops/internal.js';

/**
 * A class whose instances travel as messages. Its wire name is its own `static messageName`, else its name.
 * An instance is sent as its fields, and is rebuilt from them without calling the constructor.
 */
export type MessageClass<T extends object = object> = (abstract new (...args: never[]) => T) & {
  readonly messageName?: string;
};

/** A line for a log. Every peer can build it. */
export class LogMessage {
  static readonly messageName: string = 'LogMessage';
  readonly message: string;
  readonly level: string;

  constructor(message: string, level = 'info') {
    this.message = message;
    this.level = level;
  }
}

export function wireName(type: MessageClass): string {
  const name = (Object.hasOwn(type, 'messageName') ? type.messageName : undefined) ?? type.name;
  if (typeof name === 'string' && name !== '') return name;
  throw invalidArgument('A message class needs a name or a static messageName.');
}

/** The class of a value that is an instance of one. Arrays, plain objects and built-in kinds have none. */
export function classOf(value: unknown): MessageClass | undefined {
  if (typeof value !== 'object' || value === null) return undefined;
  const prototype = Object.getPrototypeOf(value) as { constructor?: unknown } | null;
  if (prototype === Object.prototype || prototype === Array.prototype || prototype === null) return undefined;
  const type = prototype.constructor as MessageClass | undefined;
  if (typeof type !== 'function' || type.name === 'Object' || !(type.messageName ?? type.name))
    return undefined;
  return Object.prototype.toString.call(value) === '[object Object]' ? type : undefined;
}

/** The classes that a receiver has named. No other is ever built from the wire. */
export class ClassTable {
  readonly #parent: ClassTable | undefined;
  #classes: Map<string, MessageClass> | undefined;

  constructor(parent?: ClassTable) {
    this.#parent = parent;
    if (!parent) this.add(LogMessage);
  }

  /** Returns the wire name. */
  add(type: MessageClass): string {
    if (typeof type !== 'function' || !type.prototype) throw invalidArgument(`${show(type)} is not a class.`);
    const name = wireName(type);
    if ((this.get(name) ?? type) !== type) {
      throw invalidValue(
        `Two classes have the wire name ${show(name)}. Give one a static messageName of its own.`,
      );
    }
    (this.#classes ??= new Map()).set(name, type);
    return name;
  }

  get(name: string): MessageClass | undefined {
    return this.#classes?.get(name) ?? this.#parent?.get(name);
  }
}

export function instantiate(type: MessageClass, fields: unknown = {}): object {
  if (typeof fields !== 'object' || fields === null || Array.isArray(fields) || ArrayBuffer.isView(fields)) {
    throw new TypeError(`a ${wireName(type)} needs an object of fields, not ${show(fields)}`);
  }
  return copyFields(Object.create(type.prototype as object) as object, fields);
}

/** Defines rather than assigns, so that no setter runs and `__proto__` is a name like any other. */
export function copyFields<T extends object>(target: T, fields: object): T {
  for (const [key, value] of Object.entries(fields) as [string, unknown][]) {
    Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
  }
  return target;
}
