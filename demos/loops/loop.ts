// The base class: write loop(), and hand this.cancellation to whatever it awaits.
import { delay, Loop } from 'loopwire';

class Clock extends Loop {
  protected async loop(): Promise<void> {
    for (let ticks = 1; ; ticks++) {
      console.log(`tick ${ticks}`);
      await delay('200ms', { signal: this.cancellation });
    }
  }
}

const clock = new Clock();
clock.state$.subscribe((state) => console.log(`${clock.name} is ${state}`));
clock.start();
await delay('700ms');
await clock.stop();
