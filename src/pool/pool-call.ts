import type { Clock } from '../../loops/index.js';
import type { CallSettings, Encoder } from '../session/sending/callee.js';
import { type Route, RoutedCall } from '../routing/route.js';
import { keepSubscribed } from '../session/timing/signals.js';
import type { Frame } from '../wire/frame.js';
import type { HeadersInput } from '../wire/headers.js';

/** One call of `pool.request`. */
export class PoolCall extends RoutedCall {
  readonly resolve: (value: unknown) => void;
  readonly #reject: (error: unknown) => void;

  constructor(
    settings: CallSettings,
    deadline: number,
    frame: Frame,
    resolve: (value: unknown) => void,
    reject: (error: unknown) => void,
  ) {
    super(settings, deadline);
    this.frame = frame;
    this.resolve = resolve;
    this.#reject = reject;
  }

  protected encode(): Frame {
    return this.frame!;
  }

  protected onFailed(error: unknown): void {
    this.#reject(error);
  }
}

/** A pool, as its calls see it. */
export interface CallTarget {
  readonly codec: Encoder;
  readonly clock: Clock;
  readonly route: Route;
}

export function requestInPool(
  { codec, clock, route }: CallTarget,
  name: string,
  value: unknown,
  headers: HeadersInput | undefined,
  settings: CallSettings,
): Promise<unknown> {
  const reply = new Promise((resolve, reject) => {
    const frame = codec.encode(name, value, headers);
    new PoolCall(settings, clock.monotonic() + settings.timeoutMs, frame, resolve, reject).send(route);
  });
  return keepSubscribed(settings.signal, reply);
}
