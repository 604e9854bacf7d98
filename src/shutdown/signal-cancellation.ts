import { invalidValue, REQUEST, Token } from '../../loops/internal.js';
import { requireCatchable } from './shutdown-signals.js';

/**
 * Is requested by the first of these OS signals, with its name as the reason. Until then the signals do not end
 * the process, and afterwards they do again. It does not keep the process alive.
 */
export class SignalCancellation extends Token {
  readonly #signals: readonly NodeJS.Signals[];
  readonly #listener = (signal: NodeJS.Signals): void => {
    this[Symbol.dispose]();
    this[REQUEST](signal);
  };

  constructor(...signals: readonly NodeJS.Signals[]) {
    super();
    if (signals.length === 0) throw invalidValue(`A SignalCancellation needs a signal, such as 'SIGINT'.`);
    for (const signal of signals) requireCatchable(signal);
    this.#signals = signals;
    for (const signal of signals) process.on(signal, this.#listener);
  }

  /** Stops listening. */
  [Symbol.dispose](): void {
    for (const signal of this.#signals) process.off(signal, this.#listener);
  }
}
