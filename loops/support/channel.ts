// This path is in RxJS's export map and gives the same class as 'rxjs', whose index loads 200 more files.
// Every child process would pay for those at start.
import { Observable } from 'rxjs/internal/Observable';
import { Queue } from './queue.js';

// Without a queue, a value sent from inside a subscriber would overtake the one being delivered.
// All channels share one queue, so that a loop's subscribers and its group's see the same order.
const deliveries = new Queue<() => void>();
let queued = 0;
let delivered = 0;
let delivering = false;

function deliver(): void {
  if (delivering) return;
  delivering = true;
  try {
    for (let delivery = deliveries.shift(); delivery; delivery = deliveries.shift()) {
      delivered++;
      delivery();
    }
  } finally {
    delivering = false;
  }
}

/** Runs `send`, holding back what it sends until it has returned. */
export function together<T>(send: () => T): T {
  const nested = delivering;
  delivering = true;
  try {
    return send();
  } finally {
    delivering = nested;
    deliver();
  }
}

interface Observer<T> {
  readonly next: (value: T) => void;
  readonly complete: (() => void) | undefined;
  /** How many deliveries had been queued when it began to listen. It gets only later ones. */
  readonly sentBefore: number;
}

/** Values for the library's observers and, through a read-only Observable, for users, in the order they were sent. */
export class Channel<T> {
  readonly #current: (() => Iterable<T>) | undefined;
  readonly #observers = new Set<Observer<T>>();
  #isComplete = false;
  #users = 0;
  #values$: Observable<T> | undefined;

  /** `current` gives the values that each new subscriber receives first. */
  constructor(current?: () => Iterable<T>) {
    this.#current = current;
  }

  /** For users. It is made on first use, so that a program that observes nothing never loads RxJS. */
  get values$(): Observable<T> {
    const current = this.#current;
    return (this.#values$ ??= new Observable<T>((subscriber) => {
      this.#users++;
      subscriber.add(() => this.#users--);
      const stop = this.observe(
        (value) => subscriber.next(value),
        () => subscriber.complete(),
      );
      if (current) together(() => [...current()].forEach((value) => subscriber.next(value)));
      return stop;
    }));
  }

  /** Whether anyone listens, the library included. */
  get isObserved(): boolean {
    return this.#observers.size > 0;
  }

  get hasUsers(): boolean {
    return this.#users > 0;
  }

  /** For the library, which does not count as a user. Returns the function that unsubscribes. */
  observe(next: (value: T) => void, complete?: () => void): () => void {
    const observer = { next, complete, sentBefore: queued };
    if (this.#isComplete) complete?.();
    else this.#observers.add(observer);
    return () => void this.#observers.delete(observer);
  }

  next(value: T): void {
    if (this.#observers.size === 0) return;
    this.#send(() => {
      for (const { next, sentBefore } of this.#observers) if (delivered > sentBefore) call(next, value);
    });
  }

  complete(): void {
    this.#send(() => {
      this.#isComplete = true;
      for (const { complete } of this.#observers) if (complete) call(complete, undefined);
      this.#observers.clear();
    });
  }

  #send(delivery: () => void): void {
    queued++;
    deliveries.push(delivery);
    deliver();
  }
}

/** An observer that throws is an uncaught exception, and the others still get the value. */
function call<T>(observer: (value: T) => void, value: T): void {
  try {
    observer(value);
  } catch (error) {
    queueMicrotask(() => {
      throw error;
    });
  }
}
