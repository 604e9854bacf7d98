import { invalidArgument, show } from '../support/errors.js';
import { type CancellationSource, type CancelRequest, CONNECT, POLL, REQUEST, Token } from './token.js';

/** Wraps an AbortSignal or a user's own Cancellation. It listens to that source only while it has subscribers. */
class ForeignToken extends Token {
  readonly #source: CancellationSource;

  constructor(source: CancellationSource) {
    super();
    this.#source = source;
  }

  override [POLL](): CancelRequest | undefined {
    // A source that fired unobserved does not say when, so a composite treats it as the earliest.
    if (!super[POLL]()) this.#copyRequest(0);
    return super[POLL]();
  }

  override [CONNECT](): () => void {
    const source = this.#source;
    const fire = (): void => this.#copyRequest(undefined);
    if (!('aborted' in source)) return source.subscribe(fire);
    source.addEventListener('abort', fire);
    return () => source.removeEventListener('abort', fire);
  }

  #copyRequest(order: number | undefined): void {
    const source = this.#source;
    try {
      if (!('aborted' in source)) source.throwIfRequested();
      else if (source.aborted) this[REQUEST](source.reason, order);
    } catch (error) {
      this[REQUEST](error, order);
    }
  }
}

const adapted = new WeakMap<CancellationSource, Token>();

/** Checks the value of a `signal` option and gives it as a token. One source always gives the same token. */
export function toToken(source: CancellationSource): Token {
  if (source instanceof Token) return source;
  let token = adapted.get(source);
  if (token) return token;
  const given = Object(source) as object;
  if (
    !('aborted' in given && 'addEventListener' in given) &&
    !('throwIfRequested' in given && 'subscribe' in given)
  ) {
    const hint =
      'cancellation' in given ? ' Pass its .cancellation.' : 'signal' in given ? ' Pass its .signal.' : '';
    throw invalidArgument(`A signal must be an AbortSignal or a Cancellation, not ${show(source)}.${hint}`);
  }
  adapted.set(source, (token = new ForeignToken(source)));
  return token;
}

/** As `toToken`, for an option that may be left out. */
export function toOptionalToken(source: CancellationSource | null | undefined): Token | undefined {
  return source === undefined || source === null ? undefined : toToken(source);
}
