import { LoopwireError } from '../../loops/index.js';
import {
  announceReadiness,
  FAIL,
  invalidArgument,
  IS_READY,
  noop,
  pickOptions,
  requireOptions,
  show,
  STOPPING,
} from '../../loops/internal.js';
import { toSecret } from '../peer/handshake.js';
import { type ListenOptions, toListenerLimits } from '../peer/listen.js';
import { IpcPeer } from '../peer/peer.js';
import { ACCESS_OPTIONS, PEER_OPTIONS } from '../session/option-names.js';
import type { IpcPeerOptions } from '../session/options.js';
import type { AnyApi } from '../session/types.js';
import { type Address, parseAddress } from '../transport/address.js';
import { RpcRegistry } from './registry.js';

/** The options of `RpcServer`: those of a peer and of its listener. */
export interface RpcServerOptions extends IpcPeerOptions, Omit<ListenOptions, 'signal'> {}

/**
 * A peer that listens on an address and serves a registry. It fails if it cannot listen. When it stops it
 * finishes the calls it has, and turns new ones away in a way that lets clients take them elsewhere.
 *
 * @example
 * ```ts
 * import { type RpcRegistry, RpcServer, runUntilShutdown } from 'loopwire';
 *
 * declare const registry: RpcRegistry;
 *
 * await runUntilShutdown(new RpcServer(registry, 'localhost:4000'));
 * ```
 */
export class RpcServer<Remote = AnyApi, Local = Remote> extends IpcPeer<Remote, Local> {
  readonly #address: Address;
  readonly #options: RpcServerOptions;
  #listening: Promise<{ readonly address: string }> | undefined;
  #isListening = false;

  constructor(registry: RpcRegistry, address: Address, options: RpcServerOptions = {}) {
    if (new.target === RpcServer)
      requireOptions(options, 'An RpcServer', [...ACCESS_OPTIONS, ...PEER_OPTIONS]);
    super(options);
    if (!(registry instanceof RpcRegistry))
      throw invalidArgument(`A server takes an RpcRegistry, not ${show(registry)}.`);
    parseAddress(address);
    toSecret(options.token);
    toListenerLimits(options);
    this.#address = address;
    this.#options = pickOptions(options, ACCESS_OPTIONS);
    registry.serve(this);
  }

  /** After `start()`: the address with its real port, once the server listens. Rejects if it cannot. */
  async address(): Promise<string> {
    if (!this.#listening) {
      throw new LoopwireError(
        'ERR_NOT_RUNNING',
        `The server ${show(this.name)} has no address until it is started.`,
      );
    }
    // Whoever asks is told of the failure, so it is no unhandled rejection too.
    this.#listening.catch(() => this.join().catch(noop));
    return (await this.#listening).address;
  }

  /** @internal */
  override [IS_READY](): boolean {
    return this.#isListening;
  }

  protected override async loop(): Promise<void> {
    const body = super.loop();
    this.#listening = this.listen(this.#address, this.#options);
    try {
      await this.#listening.then(
        () => {
          this.#isListening = true;
          announceReadiness(this);
        },
        (error: unknown) => this[STOPPING] ?? this[FAIL](error),
      );
      await body;
    } finally {
      this.#isListening = false;
    }
  }
}
