import { LoopwireError } from '../../loops/index.js';
import type { Callee } from '../session/sending/callee.js';
import { parseAddress } from '../transport/address.js';
import type { Servers } from './servers.js';

const MAX_CACHED = 1000;
const MAX_TARGETS = 64;

/** Where a client has been sent: the cache by server and method, and the connections to the targets. */
export class Redirects {
  readonly #open: (address: string) => Servers;
  readonly #cache = new Map<string, string>();
  readonly #targets = new Map<string, Servers>();

  constructor(open: (address: string) => Servers) {
    this.#open = open;
  }

  /** Where calls to `name` that would go to `origin` were last sent. */
  lookUp(origin: Callee, name: string): string | undefined {
    return this.#cache.size === 0 ? undefined : this.#cache.get(keyOf(origin, name));
  }

  remember(origin: Callee, name: string, address: string): void {
    this.#cache.set(keyOf(origin, name), address);
    if (this.#cache.size > MAX_CACHED) this.#cache.delete(this.#cache.keys().next().value!);
  }

  forget(origin: Callee, name: string): void {
    this.#cache.delete(keyOf(origin, name));
  }

  /** The route to one target. Beyond a few, those not used for longest are closed once they are idle. */
  routeTo(address: string): Servers {
    const targets = this.#targets;
    const route = targets.get(address) ?? this.#open(address);
    targets.delete(address);
    for (const [old, oldRoute] of targets) {
      if (targets.size < MAX_TARGETS) break;
      if (oldRoute.isIdle && targets.delete(old))
        oldRoute.close(new LoopwireError('ERR_CONNECT', `${old} was let go.`));
    }
    targets.set(address, route);
    return route;
  }

  close(reason: Error): void {
    for (const route of this.#targets.values()) route.close(reason);
  }
}

const keyOf = ({ link }: Callee, name: string): string => `${link.address ?? link.label}\n${name}`;

/** Why a redirect from this connection must not be followed, if it would give up some of its protection. */
export function objectionTo(address: string, { link }: Callee): string | undefined {
  const to = parseAddress(address).kind;
  if (to === 'tcp' && 'encrypted' in link.readable) return 'it leads from TLS to plain TCP';
  // A stream of unknown origin may come from anywhere.
  const isLocal = link.isKin || link.address?.startsWith('unix:') === true;
  return to === 'unix' && !isLocal ? 'it leads from the network to a Unix socket' : undefined;
}
