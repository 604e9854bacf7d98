import { invalidValue, REQUEST, show, Token } from '../../../loops/internal.js';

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
    const { constants } = process.getBuiltinModule('node:os');
    for (const signal of signals) {
      if (Object.hasOwn(constants.signals, signal) && signal !== 'SIGKILL' && signal !== 'SIGSTOP') continue;
      throw invalidValue(`${show(signal)} is not a signal that a process can catch, such as 'SIGINT'.`);
    }
    this.#signals = signals;
    for (const signal of signals) process.on(signal, this.#listener);
  }

  /** Stops listening. */
  [Symbol.dispose](): void {
    for (const signal of this.#signals) process.off(signal, this.#listener);
  }
}
