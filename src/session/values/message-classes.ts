import { invalidArgument, invalidValue, show } from '../../../loops/internal.js';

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
  return fillInstance(Object.create(type.prototype as object) as object, fields);
}

/** Copies a sender's fields onto an instance, except those that would hide a getter or a method of its class. */
export function fillInstance<T extends object>(instance: T, fields: object): T {
  let getters: [string, PropertyDescriptor][] | undefined;
  copyFields(instance, fields, (key) => {
    const member = key in instance ? findMember(instance, key) : undefined;
    if (member?.get) (getters ??= []).push([key, member]);
    return !member?.get && typeof member?.value !== 'function';
  });
  if (!getters) return instance;
  const stored = getters.filter(([key, member]) => hasLostStorage(instance, key, member)).map(([key]) => key);
  return copyFields(instance, fields, (key) => stored.includes(key));
}

function findMember(instance: object, key: string): PropertyDescriptor | undefined {
  const prototype = Object.getPrototypeOf(instance) as object | null;
  if (prototype === null) return undefined;
  return Object.getOwnPropertyDescriptor(prototype, key) ?? findMember(prototype, key);
}

/**
 * Whether a getter only gives out a stored value, which a rebuilt instance lacks since no constructor ran. A class
 * sends such values through `toJSON`, and the field is then the only way to have them.
 */
function hasLostStorage(instance: object, key: string, member: PropertyDescriptor): boolean {
  if (typeof (instance as { toJSON?: unknown }).toJSON !== 'function' || key === '__proto__') return false;
  try {
    return (instance as Record<string, unknown>)[key] === undefined && member.set !== undefined;
  } catch (error) {
    return error instanceof TypeError && /private (member|field)/.test(error.message);
  }
}

/** Defines rather than assigns, so that no setter runs and `__proto__` sets no prototype. */
export function copyFields<T extends object>(
  target: T,
  fields: object,
  isWanted: (key: string) => boolean,
): T {
  for (const key of Object.keys(fields)) {
    if (!isWanted(key)) continue;
    const value = (fields as Record<string, unknown>)[key];
    Object.defineProperty(target, key, { value, enumerable: true, writable: true, configurable: true });
  }
  return target;
}
