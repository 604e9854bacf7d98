// Compiled, and never run.
import {
  GenericLoop,
  type Loop,
  PeriodicLoop,
  performRun,
  type Run,
  step,
  type StepProgress,
} from 'loopwire';
import { interval, of, Subject, takeUntil } from 'rxjs';

declare const loop: Loop;
declare const run: Run<number>;
type Same<A, B> = [A] extends [B] ? ([B] extends [A] ? true : false) : false;
declare function expectType<Expected>(): <T>(value: T, isSame: Same<T, Expected>) => void;

type Json = string | number | boolean | null | Json[] | { [key: string]: Json };

class Order {
  id = 1;
  placed = [new Date()];
  note?: string;
  total(): number {
    return 0;
  }
}

export async function steps(): Promise<void> {
  const order = await step(run, 'a', () => Promise.resolve(new Order()));
  expectType<{ id: number; placed: string[]; note?: string }>()(order, true);
  expectType<[number, string] | null>()(await step(run, 'b', () => null as [number, Date] | null), true);
  expectType<number>()(await step(run, 'c', () => of(1)), true);
  expectType<void>()(
    await step(run, 'd', ({ cursor = 0, save }: StepProgress<number>) => save(cursor + 1)),
    true,
  );
  expectType<number>()(await step(run, 'e', () => Promise.resolve(of(1))), true);
  expectType<Json>()(await step(run, 'f', () => Promise.resolve(null as Json)), true);
  expectType<{ at: string; data: Json }>()(
    await step(run, 'g', () => ({ at: new Date(), data: 1 as Json })),
    true,
  );
  await step(run, 'h', ({ cursor }: StepProgress<Date>) => expectType<string | undefined>()(cursor, true));
  // @ts-expect-error Methods do not survive JSON.
  order.total();
}

export async function runs(): Promise<void> {
  expectType<number>()(await performRun(loop, () => Promise.resolve(Math.random())), true);
  expectType<number>()(await performRun(loop, () => of(1), { timeout: '1s' }), true);
  expectType<number | undefined>()(await performRun(loop, () => Math.random(), { onError() {} }), true);
  // @ts-expect-error A run of a body has no slot.
  await performRun(loop, () => 1, { maxRepeats: 1 });
}

interval(1).pipe(takeUntil(loop.cancellation));
new GenericLoop(() => of('1s'), 'job', { signal: new Subject<void>() });
new PeriodicLoop(() => Promise.resolve(of(1)), 'job', '1s');
// @ts-expect-error Its last value is the wait.
new GenericLoop(() => of(true), 'job');
