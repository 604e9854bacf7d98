// These paths are in RxJS's export map and give the same classes as 'rxjs', whose index loads 200 more files.
// Every child process would pay for those at start.
import { Observable } from 'rxjs/internal/Observable';
import { Subject } from 'rxjs/internal/Subject';
import type { Subscriber } from 'rxjs';
import { Queue } from './queue.js';

// Subjects are re-entrant: a value sent from inside a subscriber would overtake the one being delivered. So all of
// them deliver through one queue, which also gives a loop's subscribers and its group's the same order.
const deliveries = new Queue<() => void>();
let isDelivering = false;

function deliver(): void {
  if (isDelivering) return;
  isDelivering = true;
  try {
    for (let delivery = deliveries.shift(); delivery; delivery = deliveries.shift()) delivery();
  } finally {
    isDelivering = false;
  }
}

function inOrder(delivery: () => void): void {
  deliveries.push(delivery);
  deliver();
}

/** Runs `send`, holding back what it sends until it has returned. */
export function together<T>(send: () => T): T {
  const wasDelivering = isDelivering;
  isDelivering = true;
  try {
    return send();
  } finally {
    isDelivering = wasDelivering;
    deliver();
  }
}

/** An RxJS Subject that delivers in the order of sending, with its read-only side for users. */
export class Channel<T> {
  readonly #subject = new Subject<T>();
  readonly #current: (() => Iterable<T>) | undefined;
  #subscribers = 0;
  #users = 0;
  #values$: Observable<T> | undefined;

  /** `current` gives the values that each new user receives first. */
  constructor(current?: () => Iterable<T>) {
    this.#current = current;
  }

  /** The read-only side. */
  get values$(): Observable<T> {
    return (this.#values$ ??= new Observable<T>((subscriber) => {
      this.#users++;
      subscriber.add(() => this.#users--);
      together(() => {
        this.#join(subscriber);
        for (const value of [...(this.#current?.() ?? [])]) subscriber.next(value);
      });
    }));
  }

  /** Whether anyone listens, the library included. */
  get isObserved(): boolean {
    return this.#subscribers > 0;
  }

  get hasUsers(): boolean {
    return this.#users > 0;
  }

  /** For the library, which does not count as a user. Returns the function that unsubscribes. */
  observe(next: (value: T) => void, complete?: () => void): () => void {
    const subscription = new Observable<T>((subscriber) => this.#join(subscriber)).subscribe({
      next,
      complete,
    });
    return () => subscription.unsubscribe();
  }

  next(value: T): void {
    if (this.isObserved) inOrder(() => this.#subject.next(value));
  }

  complete(): void {
    inOrder(() => this.#subject.complete());
  }

  /** A subscriber joins behind the values that are still queued, since those were sent before it came. */
  #join(subscriber: Subscriber<T>): void {
    this.#subscribers++;
    subscriber.add(() => this.#subscribers--);
    inOrder(() => this.#subject.subscribe(subscriber));
  }
}
