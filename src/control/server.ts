import { delay, Loop, type LoopOptions, LoopSet, LoopwireError } from '../../loops/index.js';
import {
  announceReadiness,
  CLOCK,
  HALT,
  invalidArgument,
  IS_READY,
  LOOP_OPTIONS,
  MEMBERS,
  nextTurn,
  nodesOf,
  noop,
  OWNER,
  pickOptions,
  report,
  requireOptions,
  SETTINGS,
  show,
  startingSince,
  STARTS_AT_ONCE,
  STOPPING,
  subjectsOf,
} from '../../loops/internal.js';
import type { ListenOptions } from '../peer/listen.js';
import { clusterWorker } from '../process/cluster-worker.js';
import { ACCESS_OPTIONS } from '../session/option-names.js';
import { RpcRegistry } from '../rpc/registry.js';
import { RpcServer } from '../rpc/server.js';
import type { Address } from '../transport/address.js';
import { Actions, type ActionScope } from './actions.js';
import { CONTROL } from './api.js';

/** The options of `ControlServer`: those of a loop, and a listener's rules of access. */
export interface ControlServerOptions
  extends
    LoopOptions,
    Pick<
      ListenOptions,
      | 'token'
      | 'tls'
      | 'insecure'
      | 'handshakeTimeout'
      | 'maxHandshakes'
      | 'maxSessions'
      | 'maxBufferedBytes'
      | 'frameTimeout'
      | 'heartbeat'
    > {}

/** How long the last replies get to leave. Every call is answered when the server stops, so only a client that does not read uses this up. */
const FLUSH_MS = 1000;
/** How often a worker of node:cluster tries an address that is in use. */
const TAKE_OVER_MS = 500;

/**
 * Lets the `loopwire` command inspect and control a loop or a group. It may be a member of that group: it cannot
 * be held or held back, and it ends when the other members have, unless the command stopped one and may start it again.
 * In a worker of node:cluster, as under pm2, it waits for an address that is in use, and is ready meanwhile.
 *
 * Outside that group it runs until it is stopped, so the command can stop the whole loop and start it again. On the
 * wire it is the service `LoopControl`.
 *
 * @example
 * ```ts
 * import { ControlServer, LoopGroup } from 'loopwire';
 *
 * const app = new LoopGroup([], { name: 'app' });
 * app.add(new ControlServer(app, './app.sock')); // npx loopwire ls ./app.sock
 * ```
 */
export class ControlServer extends Loop {
  readonly #root: Loop;
  readonly #server: RpcServer;
  /** The loops that the command has stopped and not started again. */
  #stoppedByCommand = new WeakSet<Loop>();
  #unfollow = noop;
  #isReady = false;

  constructor(loop: Loop, address: Address, options: ControlServerOptions = {}) {
    const known = [...ACCESS_OPTIONS, ...LOOP_OPTIONS];
    if (new.target === ControlServer) requireOptions(options, 'A ControlServer', known);
    super(options);
    if (!(loop instanceof Loop))
      throw invalidArgument(`A ControlServer takes one loop or group and an address, not ${show(loop)}.`);
    this.#root = loop;
    const scope = (): ActionScope => ({
      root: loop,
      closing: this.cancellation,
      onStop: (stopped) => this.#stoppedByCommand.add(stopped),
      onStart: () => {
        for (const { loop: other } of nodesOf(loop))
          if (other.isRunning()) this.#stoppedByCommand.delete(other);
        this.#followOthers();
      },
    });
    const registry = new RpcRegistry().registerRemoteObject(
      CONTROL,
      (context) => new Actions(scope(), context),
    );
    this.#server = new RpcServer(registry, address, {
      ...pickOptions(options, known),
      name: this.name,
      signal: undefined,
    });
    // The inner server is no part of the user's tree, so its errors are reported as this loop's own.
    this.#server.events$.subscribe((event) => event.type === 'error' && report(this, event.error));
  }

  /** After `start()`: the address with its real port, once the server listens. Rejects if it cannot. */
  address(): Promise<string> {
    const address = this.#server.address();
    // The caller gets the failure from this promise, so the loop need not raise it as an unhandled rejection too.
    return address.catch((error: unknown) => {
      this.join().catch(noop);
      throw error;
    });
  }

  /** @internal The command is most needed while the other members are slow to start. */
  override [STARTS_AT_ONCE](): boolean {
    return true;
  }

  /** @internal */
  override [IS_READY](): boolean {
    return this.#isReady;
  }

  protected override async loop(): Promise<void> {
    try {
      for (let tries = 1; ; tries++) {
        try {
          return await this.#serve();
        } catch (error) {
          // At a reload, node:cluster's old worker has the address, and is stopped only when this one is ready.
          const isTaken = error instanceof LoopwireError && error.code === 'ERR_ADDRESS_IN_USE';
          if (!isTaken || !clusterWorker()) throw error;
          const message = `${error.message} This worker takes the address once it is free.`;
          if (tries === 1) report(this, new LoopwireError(error.code, message));
        }
        this.#becomeReady();
        const { unref } = this[SETTINGS];
        await delay(TAKE_OVER_MS, { signal: this.cancellation, clock: this[CLOCK], unref });
      }
    } finally {
      this.#isReady = false;
      this.#unfollow();
      this.#stoppedByCommand = new WeakSet();
    }
  }

  async #serve(): Promise<void> {
    const server = this.#server;
    server.start();
    const unsubscribe = this.cancellation.subscribe(() => {
      // A session whose `closed` has been read does not print an error when its client is cut off.
      for (const session of server.sessions) void session.closed;
      server[HALT](Math.min(FLUSH_MS, this[STOPPING]?.graceLeft ?? 0));
    });
    server.address().then(() => this.#becomeReady(), noop);
    await server.join().finally(unsubscribe);
  }

  #becomeReady(): void {
    if (this.#isReady) return;
    this.#isReady = true;
    announceReadiness(this);
    // By now the group has started its other members, or is holding them back.
    this.#followOthers();
  }

  /** Stops this server once the other members of its group have ended. It subscribes to one unfinished member at a time. */
  #followOthers(hasHadOthers = false): void {
    this.#unfollow();
    if (this[OWNER] !== this.#root || this[STOPPING] || !this.isRunning()) return;
    // A set runs on while it is empty.
    if (this.#root instanceof LoopSet) return;
    const others = this.#root[MEMBERS]().filter((loop) => !(loop instanceof ControlServer));
    // A member that has failed is about to be restarted, or to fail the group. One that is held back may still be
    // `stopped` from the group's last start.
    const other = others.find((loop) => loop.state !== 'stopped' || startingSince(loop) !== undefined);
    if (other) {
      this.#unfollow = subjectsOf(other).states.observe((state) => {
        // Whoever has removed that member gets this turn to add a successor.
        if (state === 'stopped') nextTurn(() => this.#followOthers(true));
      });
    } else if ((hasHadOthers || others.length > 0) && !this.#mayBeAskedToStart()) {
      this[HALT]();
    }
  }

  /** Whether a loop that the command stopped is still in the tree. A set forgets a member that was stopped. */
  #mayBeAskedToStart(): boolean {
    return nodesOf(this.#root).some(({ loop }) => this.#stoppedByCommand.has(loop));
  }
}
