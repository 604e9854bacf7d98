import type { CallSettings, Encoder } from '../session/callee.js';
import { RoutedCall } from '../session/route.js';
import type { Frame } from '../wire/frame.js';

/** One call of `pool.request`. */
export class PoolCall extends RoutedCall {
  readonly resolve: (value: unknown) => void;
  readonly onUnreachable: (error: unknown) => void;
  protected readonly onFailed: (error: unknown) => void;
  protected readonly encode: (encoder: Encoder) => Frame;

  constructor(
    settings: CallSettings,
    deadline: number,
    encode: (encoder: Encoder) => Frame,
    resolve: (value: unknown) => void,
    reject: (error: unknown) => void,
  ) {
    super(settings, deadline);
    this.encode = encode;
    this.resolve = resolve;
    this.onUnreachable = this.onFailed = reject;
  }
}
