import { transformSync } from 'esbuild';
import { assert, suite } from '../support/harness.js';
import { project, samples } from './project.js';

const test = suite("the manual's Batcher");

test('it flushes no empty batch after a hold, and loses no line that waits for its restart', async () => {
  const sample = samples('loops.md', 'Writing a subclass').find((code) => code.includes('class Batcher'));
  const { start } = project([
    `${transformSync(sample, { loader: 'ts' }).code}
    async function flush(lines) {
      if (lines[0] === 'bad') throw new Error('refused');
      console.log(JSON.stringify(lines));
    }
    import { LoopGroup, whenReady } from 'loopwire';
    const batcher = new Batcher();
    const app = new LoopGroup([batcher], { restart: true });
    app.events$.subscribe(({ type }) => type === 'restart' && batcher.signal('kept'));
    app.start();
    batcher.hold();
    await batcher.resume();
    batcher.signal('bad');
    await batcher.join().catch(() => {});
    await whenReady(batcher);
    await app.stop();`,
  ]);
  const run = start();
  assert.deepEqual([await run.ended, run.stdout], [0, '["kept"]\n'], run.stderr);
});

test.run();
