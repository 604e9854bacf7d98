import { invalidArgument, invalidValue, isThenable, requireOptions, show } from '../../loops/internal.js';
import { Context } from '../session/receiving/context.js';
import { KNOWS } from '../session/receiving/handler-table.js';
import type { HandlerContext } from '../session/receiving/handler-types.js';
import { Message } from '../wire/message.js';
import { type Interceptor, Interceptors, type ServedCall } from './interceptors.js';
import { type MethodName, requireService, type Service, type ServiceObject } from './service.js';
import { type ArgumentsSchema, requireSchema, validate } from './validation.js';
import { decodeArguments, encodeSteering } from './wire.js';

/** The last argument of `registerRemoteObject`. */
export interface RegisterOptions<M extends string = string> {
  /** For each method, a schema of its list of arguments. A call that fails it does not run. */
  readonly validate?: { readonly [K in M]?: ArgumentsSchema };
}

type Methods = Record<string, (...args: unknown[]) => unknown>;

interface Entry {
  readonly service: string;
  readonly method: string;
  readonly source: Methods | ((context: HandlerContext) => Methods | PromiseLike<Methods>);
  readonly schema: ArgumentsSchema | undefined;
}

/** A handler that returns `undefined` passes its request on, so a method that does is answered with this. */
const NOTHING = new Message();

const orNothing = (result: unknown): unknown => (result === undefined ? NOTHING : result);

function rethrow(error: unknown): never {
  throw encodeSteering(error);
}

/**
 * The objects that others may call. Serve it on a peer or a session, or give it to an `RpcServer`.
 *
 * @example
 * ```ts
 * import { defineService, RpcRegistry } from 'loopwire';
 * import { z } from 'zod';
 *
 * const Calc = defineService<{ add(a: number, b: number): number }>('Calc', ['add']);
 *
 * const validate = { add: z.tuple([z.number(), z.number()]) };
 * const registry = new RpcRegistry().registerRemoteObject(Calc, { add: (a, b) => a + b }, { validate });
 * ```
 */
export class RpcRegistry {
  readonly #entries = new Map<string, Entry>();
  readonly #interceptors = new Interceptors<ServedCall>();

  /**
   * Offers the service's methods on an object. A factory in its place is asked for an object on each call, and
   * gets the call's context, through which a method can report progress and see cancellation.
   */
  registerRemoteObject<T, M extends MethodName<T>>(
    service: Service<T, M>,
    object: NoInfer<
      ServiceObject<T, M> | ((context: HandlerContext) => ServiceObject<T, M> | Promise<ServiceObject<T, M>>)
    >,
    options: RegisterOptions<NoInfer<M>> = {},
  ): this {
    requireService(service);
    requireOptions(options, 'registerRemoteObject()', ['validate']);
    const source = object as unknown as Entry['source'];
    const schemas = new Map(Object.entries<ArgumentsSchema | undefined>(options.validate ?? {}));
    const stranger = [...schemas.keys()].find((method) => !service.methods.includes(method as M));
    if (stranger)
      throw invalidValue(`The service ${show(service.name)} has no method ${show(stranger)} to validate.`);

    const entries = service.methods.map((method): [string, Entry] => {
      const name = `${service.name}.${method}`;
      if (this.#entries.has(name)) throw invalidValue(`${show(name)} is registered already.`);
      if (typeof source !== 'function') {
        requireMethod(source, service.name, method);
        if (!service.streams?.includes(method)) warnIfGenerator(source[method]!, name);
      }
      const schema = schemas.get(method);
      return [name, { service: service.name, method, source, schema: schema && requireSchema(schema, name) }];
    });
    for (const [name, entry] of entries) this.#entries.set(name, entry);
    return this;
  }

  /** Wraps every call, before its arguments are validated. Returns the function that removes the interceptor. */
  intercept(interceptor: Interceptor<ServedCall>): () => void {
    return this.#interceptors.add(interceptor);
  }

  /** Answers calls on a peer, a session or a pool, also to services registered later. Returns the function that stops. */
  serve(target: {
    onRequest(handler: (value: unknown, context: HandlerContext) => unknown): () => void;
  }): () => void {
    if (typeof target?.onRequest !== 'function') {
      throw invalidArgument(`serve() takes a peer or a session, not ${show(target)}.`);
    }
    const handle = (body: unknown, context: HandlerContext): unknown => {
      const frame = Context.frameOf(context as Context);
      const entry = this.#entries.get(frame.name!);
      if (!entry) return undefined;
      const streams = Context.streamsOf(context as Context);
      if (streams) streams.mapEarlyError = encodeSteering;
      try {
        const result = this.#call(entry, decodeArguments(frame, body), context);
        return isThenable(result) ? result.then(orNothing, rethrow) : orNothing(result);
      } catch (error) {
        return rethrow(error);
      }
    };
    return target.onRequest(Object.assign(handle, { [KNOWS]: (name: string) => this.#entries.has(name) }));
  }

  #call(entry: Entry, args: unknown[], context: HandlerContext): unknown {
    if (this.#interceptors.isEmpty) return checkAndInvoke(entry, args, context);
    const call: ServedCall = {
      service: entry.service,
      method: entry.method,
      args,
      headers: context.headers,
      context,
    };
    return this.#interceptors.run(call, () => checkAndInvoke(entry, call.args, context));
  }
}

function checkAndInvoke(entry: Entry, args: unknown[], context: HandlerContext): unknown {
  const { schema, service, method } = entry;
  if (!schema) return invoke(entry, args, context);
  return validate(schema, `${service}.${method}`, args).then((valid) => invoke(entry, valid, context));
}

function invoke({ source, service, method }: Entry, args: unknown[], context: HandlerContext): unknown {
  if (typeof source !== 'function') return source[method]!(...args);
  const call = (object: Methods): unknown => requireMethod(object, service, method)[method]!(...args);
  const object = source(context);
  return isThenable(object) ? object.then(call) : call(object);
}

let hasWarnedOfGenerator = false;

/** A proxy gives a promise for such a method, so `for await` fails with a TypeError that does not name the cause. */
function warnIfGenerator(method: object, name: string): void {
  const kind = String(Reflect.get(method, Symbol.toStringTag));
  if (hasWarnedOfGenerator || !/^(Async)?GeneratorFunction$/.test(kind)) return;
  hasWarnedOfGenerator = true;
  process.emitWarning(
    `The method ${show(name)} is ${kind.startsWith('Async') ? 'an async' : 'a'} generator, which a proxy cannot call until it is listed in the streams option of defineService().`,
    { code: 'LOOPWIRE_UNLISTED_STREAM' },
  );
}

function requireMethod(object: Methods, service: string, method: string): Methods {
  if (typeof object?.[method] === 'function') return object;
  throw invalidArgument(`The object for the service ${show(service)} has no method ${show(method)}.`);
}
