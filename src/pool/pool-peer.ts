import { AsyncLocalStorage } from 'node:async_hooks';
import type { Loop } from '../../loops/index.js';
import { OWNER, report } from '../../loops/internal.js';
import { IpcPeer, REPORT, SESSION_OWNER } from '../peer/peer.js';
import { Context } from '../session/receiving/context.js';
import type { HandlerContext } from '../session/receiving/handler-types.js';
import type { IpcPeerOptions } from '../session/options.js';

let handling: AsyncLocalStorage<HandlerContext> | undefined;

/** The peer that holds a pool's sessions. Users never made it, so no event names it: its errors are the pool's. */
export class PoolPeer<Remote, Local> extends IpcPeer<Remote, Local> {
  readonly #pool: Loop;

  /** With `tracksHandlers`, `isInHandler` works. That slows every promise in the process on some versions of Node. */
  constructor(pool: Loop, options: IpcPeerOptions, tracksHandlers: boolean) {
    super({ ...options, name: pool.name });
    this.#pool = pool;
    if (!tracksHandlers) return;
    const storage = (handling ??= new AsyncLocalStorage());
    this[SESSION_OWNER].requestHandlers.scope = (context, handle) => storage.run(context, handle);
  }

  /** Whether the running code belongs to the handler of a worker's request, which that worker still awaits. */
  get isInHandler(): boolean {
    const context = handling?.getStore();
    return (
      context !== undefined &&
      !Context.isOver(context as Context) &&
      this.sessions.includes(context.session as never)
    );
  }

  /** The pool still passes on holds and stops, but events go no further. */
  override start(): boolean {
    this[OWNER] = undefined;
    return super.start();
  }

  /** An error that is marked as handled has ended a session, and that worker's loop reports it. */
  override [REPORT](error: unknown, isHandled?: boolean): void {
    if (!isHandled) report(this.#pool, error);
  }
}
