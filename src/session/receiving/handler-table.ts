import {
  currentContext,
  invalidArgument,
  invalidValue,
  NONE,
  requireFunction,
  show,
} from '../../../loops/internal.js';
import { requireName } from '../values/codec.js';
import { Context } from './context.js';
import type { HandlerContext } from './handler-types.js';
import type { ClassTable, MessageClass } from '../values/message-classes.js';

export interface Handler {
  readonly handle: (value: unknown, context: HandlerContext) => unknown;
  /** Runs a call of the handler, and all that follows from it, in the async context in which it was added. */
  readonly inContext: (call: () => void) => void;
  /** Set for a pattern or a catch-all, which passes a request on by returning `undefined`. */
  readonly pattern: RegExp | undefined;
  readonly order: number;
  /** For a catch-all that serves certain names, as a registry does: whether this is one of them. */
  readonly knows: ((name: string) => boolean) | undefined;
}

/** The key under which a function that is added as a handler can carry `knows`. */
export const KNOWS = Symbol('knows');

const ANYTHING = /(?:)/;
/** Names come from the wire, so only so many are remembered, and none longer than this. */
const MAX_REMEMBERED = 256;

/** Each call gets a copy, so that a store that one call enters with `enterWith` is not left for the next. */
function inCopiesOfThisContext(): Handler['inContext'] {
  const context = currentContext();
  return (call) => context.runInAsyncScope(currentContext).runInAsyncScope(call);
}

/** The request handlers or the event handlers of a session or a peer. */
export class HandlerTable {
  readonly #kind: 'request' | 'event';
  readonly #classes: ClassTable;
  readonly #parent: HandlerTable | undefined;
  // Lists are replaced, never changed, so that a handler can remove itself while they are being called.
  #named: Map<string, readonly Handler[]> | undefined;
  #patterns: readonly Handler[] = NONE;
  /** The results of `#search`, until the handlers change. */
  #found: Map<string, readonly Handler[]> | undefined;
  #added = 0;
  /** Wraps each call of a handler, here and in the tables that inherit from this one. */
  scope: ((context: HandlerContext, handle: () => unknown) => unknown) | undefined;

  constructor(kind: 'request' | 'event', classes: ClassTable, parent?: HandlerTable) {
    this.#kind = kind;
    this.#classes = classes;
    this.#parent = parent;
    this.scope = parent?.scope;
  }

  /** `onRequest` and `onMessage`. Returns the function that removes the handler. */
  readonly add = (...args: unknown[]): (() => void) => {
    const [matcher, handle] = args.length < 2 ? [undefined, args[0]] : args;
    requireFunction(handle, 'The handler');
    const pattern = matcher instanceof RegExp ? matcher : matcher === undefined ? ANYTHING : undefined;
    const given = handle as Handler['handle'] & { readonly [KNOWS]?: Handler['knows'] };
    const handler: Handler = {
      handle: this.#wrap(given),
      inContext: inCopiesOfThisContext(),
      pattern,
      order: this.#added++,
      knows: given[KNOWS],
    };
    const remove = pattern ? this.#addPattern(handler) : this.#addNamed(this.#nameOf(matcher), handler);
    this.#found = undefined;
    return () => {
      remove();
      this.#found = undefined;
    };
  };

  /** In the order they were added, a session's before its peer's. */
  match(name: string): readonly Handler[] {
    const own = this.#patterns.length === 0 ? (this.#named?.get(name) ?? NONE) : this.#search(name);
    const inherited = this.#parent?.match(name) ?? NONE;
    if (inherited.length === 0) return own;
    return own.length === 0 ? inherited : [...own, ...inherited];
  }

  /** Whether a handler was added for this very name. */
  has(name: string): boolean {
    return this.#named?.has(name) === true || this.#parent?.has(name) === true;
  }

  /** Enters the span and the scope, and lets a stream go on in them. */
  #wrap(given: Handler['handle']): Handler['handle'] {
    const { scope } = this;
    const call: Handler['handle'] = (value, context) => {
      const streams = Context.streamsOf(context as Context);
      if (streams) streams.handlerContext = currentContext();
      return given(value, context);
    };
    const handle: Handler['handle'] = scope
      ? (value, context) => scope(context, () => call(value, context))
      : call;
    return (value, context) => {
      const traced = Context.tracedOf(context as Context);
      return traced ? traced.run(() => handle(value, context)) : handle(value, context);
    };
  }

  #search(name: string): readonly Handler[] {
    let found = this.#found?.get(name);
    if (found) return found;
    // search() ignores the lastIndex that a global pattern keeps.
    const matching = this.#patterns.filter(({ pattern }) => name.search(pattern!) >= 0);
    found = [...(this.#named?.get(name) ?? NONE), ...matching].sort((a, b) => a.order - b.order);
    if (!this.#found || this.#found.size >= MAX_REMEMBERED) this.#found = new Map();
    if (name.length <= MAX_REMEMBERED) this.#found.set(name, found);
    return found;
  }

  #nameOf(matcher: unknown): string {
    if (typeof matcher === 'string') return requireName(matcher);
    if (typeof matcher === 'function') return this.#classes.add(matcher as MessageClass);
    throw invalidArgument(
      `A handler is added for a name, a RegExp or a message class, not ${show(matcher)}.`,
    );
  }

  #addPattern(handler: Handler): () => void {
    this.#patterns = [...this.#patterns, handler];
    return () => {
      this.#patterns = this.#patterns.filter((other) => other !== handler);
    };
  }

  #addNamed(name: string, handler: Handler): () => void {
    const named = (this.#named ??= new Map<string, readonly Handler[]>());
    if (this.#kind === 'request' && named.has(name)) {
      throw invalidValue(`The request ${show(name)} has a handler already. Remove it before adding another.`);
    }
    named.set(name, [...(named.get(name) ?? NONE), handler]);
    return () => {
      const rest = (named.get(name) ?? NONE).filter((other) => other !== handler);
      if (rest.length > 0) named.set(name, rest);
      else named.delete(name);
    };
  }
}
