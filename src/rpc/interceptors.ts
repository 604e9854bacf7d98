import { requireFunction } from '../../loops/internal.js';
import type { HandlerContext } from '../session/receiving/handler-types.js';
import type { MessageHeaders } from '../wire/headers.js';

/** A call as a client's interceptor sees it. Change `args` and `headers` before `next()`. */
export interface RpcCall {
  readonly service: string;
  readonly method: string;
  args: unknown[];
  readonly headers: MessageHeaders;
}

/** A call as a registry's interceptor sees it. */
export interface ServedCall extends RpcCall {
  readonly context: HandlerContext;
}

/** Wraps calls. `next()` goes on to the next interceptor, and at last to the call itself. */
export type Interceptor<Call = RpcCall> = (call: Call, next: () => Promise<unknown>) => unknown;

/** Interceptors, the first added outermost. */
export class Interceptors<Call> {
  #list: readonly { readonly intercept: Interceptor<Call> }[] = [];

  get isEmpty(): boolean {
    return this.#list.length === 0;
  }

  add(intercept: Interceptor<Call>): () => void {
    requireFunction(intercept, 'An interceptor');
    const entry = { intercept };
    this.#list = [...this.#list, entry];
    return () => {
      this.#list = this.#list.filter((other) => other !== entry);
    };
  }

  run(call: Call, last: () => unknown): Promise<unknown> {
    const list = this.#list;
    const step = (index: number): Promise<unknown> =>
      new Promise((resolve) =>
        resolve(index < list.length ? list[index]!.intercept(call, () => step(index + 1)) : last()),
      );
    return step(0);
  }
}
