import { CancelledError, delay, ResumableLoop, ResumableSignalLoop } from 'loopwire';
import { assert, suite, takeStrayErrors } from '../../support/harness.js';
import { loopOf, started, track, virtualClock } from '../support.js';

const test = suite('pauses');

for (const Base of [ResumableLoop, ResumableSignalLoop]) {
  const check = (title, body) => test(`${Base.name}: ${title}`, body);

  /** A loop whose rounds are `work` ms long, with a pause of `span` after each. */
  const worker = (span, work = 0) => {
    const clock = virtualClock();
    const rounds = [];
    const body = async (self) => {
      for (;;) {
        rounds.push(clock.monotonic());
        if (work > 0) await delay(work, { clock, signal: self.cancellation });
        await (self.waitSignal ? self.waitSignal(self.pause(span)) : self.pause(span));
      }
    };
    return { clock, rounds, loop: started(loopOf(Base, body, { clock })) };
  };

  check('a pause ends after its span, or on resume', async () => {
    const { clock, rounds, loop } = worker('1s');
    await clock.advance(1500);
    assert.deepEqual([loop.state, loop.status().nextRun.toMillis()], ['paused', clock.now() + 500]);
    await loop.resume();
    await clock.advance(1000);
    assert.deepEqual(rounds, [0, 1000, 1500, 2500]);
  });

  check('no span or null means until resumed', async () => {
    for (const span of [undefined, null]) {
      const { clock, rounds, loop } = worker(span);
      await clock.advance('400 days');
      assert.deepEqual([rounds.length, clock.pendingTimers, loop.status().nextRun], [1, 0, undefined]);
      await loop.resume();
      assert.equal(rounds.length, 2);
    }
  });

  check('zero or less means at once', async () => {
    for (const span of [0, -5, '-1s']) {
      const { clock, rounds } = worker(span, 10);
      await clock.advance(20);
      assert.deepEqual(rounds, [0, 10, 20]);
    }
  });

  check('with a pause from outside, also in mid-run, the loop goes on when the last has ended', async () => {
    for (const [at, span, next] of [
      [50, '5s', 5050],
      [500, '5s', 5500],
      [500, 100, 1100],
    ]) {
      const { clock, rounds, loop } = worker('1s', 100);
      await clock.advance(at);
      const paused = track(loop.pause(span));
      await clock.advance(next - at);
      assert.deepEqual([rounds, paused.state], [[0, next], 'resolved']);
    }
  });

  check('a hold in mid-run takes effect at the next pause and lasts until resume', async () => {
    for (const span of ['1s', 0]) {
      const { clock, rounds, loop } = worker(span, 100);
      assert.deepEqual([loop.hold(), loop.state], [undefined, 'running']);
      await clock.advance('1h');
      assert.deepEqual([loop.state, rounds, loop.status().nextRun], ['held', [0], undefined]);
      loop.resume();
      await clock.advance(0);
      assert.deepEqual([loop.state, rounds], ['running', [0, 3_600_000]]);
    }
  });

  check('resume ends every pause and the hold', async () => {
    const { clock, rounds, loop } = worker('1s');
    const pauses = [track(loop.pause()), track(loop.pause('1h'))];
    loop.hold();
    assert.equal(loop.state, 'held');
    await loop.resume();
    await clock.advance('1s');
    assert.deepEqual([rounds, pauses[0].state, pauses[1].state], [[0, 0, 1000], 'resolved', 'resolved']);
  });

  check('a resume in mid-run is remembered, once', async () => {
    const { clock, rounds, loop } = worker('1h', 100);
    const resumes = [track(loop.resume()), track(loop.resume())];
    await clock.advance(99);
    assert.equal(resumes[0].state, 'pending');
    await clock.advance('1s');
    assert.deepEqual([rounds, resumes[0].state, resumes[1].state], [[0, 100], 'resolved', 'resolved']);
  });

  check('a hold clears a remembered resume, and a resume that ends a hold is not remembered', async () => {
    const { clock, rounds, loop } = worker('1h', 100);
    loop.resume();
    loop.hold();
    loop.resume();
    await clock.advance('1s');
    assert.deepEqual([rounds, loop.state], [[0], 'paused']);
  });

  check('resume resolves at the exit, and at once if the loop is not running', async () => {
    const { clock, loop } = worker('1h', 100);
    await Promise.all([loop.resume(), loop.stop(), loop.resume()]);
    await Promise.all([loop.resume(), loop.pause()]);
    assert.deepEqual([loop.state, clock.pendingTimers], ['stopped', 0]);
  });

  check('no hold, pause or resume is carried into the next start', async () => {
    for (const call of ['hold', 'pause', 'resume']) {
      const { clock, rounds, loop } = worker('1s', 100);
      loop[call]();
      const stopped = loop.stop();
      loop[call]();
      await stopped;
      loop[call]();
      loop.start();
      await clock.advance(1100);
      assert.deepEqual(rounds, [0, 0, 1100], call);
    }
  });

  check(
    'stop makes pending and later pauses throw, and an ignored one is no unhandled rejection',
    async () => {
      const { loop } = worker('1h');
      const pending = loop.pause();
      loop.pause('1m');
      loop.hold();
      const stopped = loop.stop();
      const later = loop.pause(0);
      await stopped;
      assert.deepEqual([loop.state, await takeStrayErrors()], ['stopped', []]);
      await assert.rejects(pending, CancelledError);
      await assert.rejects(later, CancelledError);
    },
  );

  check('a pause from outside ends when the body exits by itself', async () => {
    const loop = started(loopOf(Base, () => {}));
    await loop.pause('1h');
    assert.equal(loop.state, 'stopped');
  });

  check('a subscriber can resume or hold the loop as it pauses', async () => {
    const { clock, rounds, loop } = worker('1h', 100);
    loop.state$.subscribe((state) => state === 'paused' && (rounds.length < 3 ? loop.resume() : loop.hold()));
    await clock.advance('2h');
    assert.deepEqual([rounds, loop.state], [[0, 100, 200], 'held']);
  });

  check('a span that is no span throws', () => {
    assert.throws(() => worker('1h').loop.pause('a bit'), /The pause "a bit"/);
  });
}

test.run();
