// These paths are in RxJS's export map and give the same classes as 'rxjs', whose index loads 200 more files.
// Every child process would pay for those at start.
import { Observable } from 'rxjs/internal/Observable';
import { Subject } from 'rxjs/internal/Subject';
import { Queue } from './queue.js';

// Subjects are re-entrant: a value sent from inside a subscriber would overtake the one being delivered.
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

/** A Subject behind read-only Observables, with values delivered in the order they were sent. */
export class Channel<T> {
  readonly #subject = new Subject<T>();
  #users = 0;
  /** For users. */
  readonly values$: Observable<T>;

  /** `current` gives the values that each new subscriber receives first. */
  constructor(current?: () => Iterable<T>) {
    this.values$ = new Observable<T>((subscriber) => {
      this.#users++;
      subscriber.add(() => this.#users--);
      const stop = this.observe(
        (value) => subscriber.next(value),
        () => subscriber.complete(),
      );
      if (current) together(() => [...current()].forEach((value) => subscriber.next(value)));
      return stop;
    });
  }

  /** Whether anyone listens, the library included. */
  get isObserved(): boolean {
    return this.#subject.observed;
  }

  get hasUsers(): boolean {
    return this.#users > 0;
  }

  /** For the library, which does not count as a user. Returns the function that unsubscribes. */
  observe(next: (value: T) => void, complete?: () => void): () => void {
    const sentBefore = queued;
    const subscription = this.#subject.subscribe({
      next: (value) => delivered > sentBefore && next(value),
      complete,
    });
    return () => subscription.unsubscribe();
  }

  next(value: T): void {
    if (this.#subject.observed) this.#send(() => this.#subject.next(value));
  }

  complete(): void {
    this.#send(() => this.#subject.complete());
  }

  #send(delivery: () => void): void {
    queued++;
    deliveries.push(delivery);
    deliver();
  }
}
