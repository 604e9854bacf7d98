// A calculator over TCP. The first server sends its callers on to the second, which is busy at first.
import { defineService, Redirect, RetryLater, RpcClient, RpcRegistry, RpcServer } from 'loopwire';

class Calculator {
  add(a: number, b: number): number {
    return a + b;
  }

  divide(a: number, b: number): number {
    if (b === 0) throw new RangeError('Cannot divide by zero');
    return a / b;
  }
}
const Calc = defineService<Calculator>('Calc', ['add', 'divide']);

const real = new RpcRegistry().registerRemoteObject(Calc, new Calculator());
const warmUp = real.intercept(() => {
  warmUp();
  console.log('second server: busy, try again in 100 ms');
  throw new RetryLater('100ms');
});
const second = new RpcServer(real, 0);
second.start();

const moved = new RpcRegistry().registerRemoteObject(Calc, new Calculator());
moved.intercept(async ({ method }) => {
  console.log(`first server: ${method} has moved`);
  throw new Redirect(await second.address());
});
const first = new RpcServer(moved, 0);
first.start();

const client = new RpcClient(await first.address(), { errors: [RangeError] });
const calc = client.createProxy(Calc);
console.log(`5 + 7 = ${await calc.add(5, 7)}`);
console.log(`1 + 2 = ${await calc.add(1, 2)}, with the redirect cached`);
await calc.divide(1, 0).catch((error: unknown) => console.log(`1 / 0: ${String(error)}`));

await client.close();
await first.stop();
await second.stop();
