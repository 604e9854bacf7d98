// A worker that sleeps until there is work. A resume() that comes while it is busy is not lost.
import { delay, ResumableLoop } from 'loopwire';

class Mailer extends ResumableLoop {
  readonly #outbox: string[] = [];

  /** Resolves once the mailer has gone back to sleep. */
  post(mail: string): Promise<void> {
    this.#outbox.push(mail);
    return this.resume();
  }

  protected async loop(): Promise<void> {
    for (;;) {
      for (const mail of this.#outbox.splice(0)) {
        await delay('100ms');
        console.log(`sent ${mail}`);
      }
      await this.pause();
    }
  }
}

const mailer = new Mailer();
mailer.start();
void mailer.post('the welcome');
await delay('50ms');
await mailer.post('the invoice');
console.log(`the mailer is ${mailer.state}`);
await mailer.stop();
