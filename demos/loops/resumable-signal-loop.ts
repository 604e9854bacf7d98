// Waits for a signal or a pause, whichever ends first: here, to write lines in batches.
import { delay, ResumableSignalLoop } from 'loopwire';

class Batcher extends ResumableSignalLoop<string> {
  readonly #batch: string[] = [];

  protected async loop(): Promise<void> {
    for (;;) {
      const line = await this.waitSignal(this.pause('200ms'));
      if (line !== undefined) this.#batch.push(line);
      if (line === undefined || this.#batch.length === 3) this.#flush();
    }
  }

  protected override exitedLoop(): void {
    this.#flush();
  }

  #flush(): void {
    if (this.#batch.length > 0) console.log(`wrote ${this.#batch.splice(0).join(', ')}`);
  }
}

const batcher = new Batcher();
batcher.start();
for (const line of ['a', 'b', 'c', 'd']) batcher.signal(line);
await delay('500ms');
batcher.signal('e');
await delay('50ms');
await batcher.stop();
