import { invalidArgument, show } from '../support/errors.js';
import { type CancellationSource, type CancelRequest, CONNECT, POLL, REQUEST, Token } from './token.js';

/** Follows an AbortSignal or a user's own Cancellation with one listener, held only while it is observed. */
class ForeignToken extends Token {
  readonly #source: CancellationSource;

  constructor(source: CancellationSource) {
    super();
    this.#source = source;
  }

  override [POLL](): CancelRequest | undefined {
    // The source does not say when it fired, so it counts as first.
    if (!super[POLL]()) this.#look(0);
    return super[POLL]();
  }

  override [CONNECT](): () => void {
    const source = this.#source;
    const fire = (): void => this.#look(undefined);
    if (!('aborted' in source)) return source.subscribe(fire);
    source.addEventListener('abort', fire);
    return () => source.removeEventListener('abort', fire);
  }

  #look(order: number | undefined): void {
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

/** The token for a `signal` option. */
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
