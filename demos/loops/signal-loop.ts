// Signals are typed values from outside. They queue in order while the loop is busy.
import { delay, SignalLoop } from 'loopwire';

class Till extends SignalLoop<number | 'close'> {
  protected async loop(): Promise<void> {
    let total = 0;
    for (;;) {
      const price = await this.waitSignal();
      if (price === 'close') return console.log(`closed with ${total}`);
      await delay('100ms');
      console.log(`added ${price}, which makes ${(total += price)}`);
    }
  }
}

const till = new Till();
till.start();
for (const price of [3, 14, 25]) till.signal(price);
till.signal('close');
await till.join();
