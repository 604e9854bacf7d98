import {
  CancelledError,
  Loop,
  LoopGroup,
  PeriodicLoop,
  ResumableLoop,
  RetryLater,
  checkHealth,
  delay,
  performRun,
  suspend,
  unsuspend,
} from 'loopwire';
import { of } from 'rxjs';
import { assert, rejection, suite } from '../../support/harness.js';
import { collect, errorsIn, loopOf, memoryStore, ofType, raise, started, virtualClock } from '../support.js';

const test = suite('performRun');

function world() {
  const clock = virtualClock();
  const bot = (body, options = {}) => {
    const loop = loopOf(ResumableLoop, body, { name: 'bot', clock, ...options });
    const events = collect(loop.events$);
    return { loop: started(loop), events };
  };
  return { clock, bot, log: [] };
}

test('a body counts as one run until it performs some, which have events, counts and health', async () => {
  const { clock, bot, log } = world();
  const error = new Error('down');
  const { loop, events } = bot(async (self) => {
    await self.pause('1s');
    log.push(await performRun(self, (_, run) => of(0, run.count)));
    for (let n = 0; n < 3; n++) log.push(await performRun(self, () => raise(error), { onError() {} }));
    log.push(await rejection(performRun(self, () => raise(error))));
    await self.pause();
  });
  assert.equal(loop.status().runs, 1);
  await clock.advance('1s');
  assert.deepEqual(log, [1, undefined, undefined, undefined, error]);
  assert.deepEqual(
    ofType(events, 'run-end').map(({ outcome }) => outcome),
    ['done', ...Array(4).fill('failed')],
  );
  assert.deepEqual(
    checkHealth(loop).problems.map(({ kind }) => kind),
    ['failing'],
  );
  await loop.stop();
  assert.deepEqual([loop.status().runs, loop.status().failures, loop.status().lastRun.duration], [5, 4, 0]);
});

test('RetryLater sets the wait before the next try, in a subclass and in a callback loop', async () => {
  const { clock, bot, log } = world();
  const retry = { attempts: 3, maxBackoff: '2s' };
  const limited = (_, run) => (log.push(clock.monotonic()), run.attempt < 3 && raise(new RetryLater('1m')));
  bot((self) => performRun(self, limited, { retry }));
  collect(started(new PeriodicLoop(limited, 'job', '1d', { clock, retry })).events$);
  await clock.advance('1h');
  assert.deepEqual(log, [0, 0, 60_000, 60_000, 120_000, 120_000]);
});

test('the store is opened by the first run, closed at the exit, and keeps the checkpoint', async () => {
  const { clock, bot, log } = world();
  const store = memoryStore();
  const count = (_, run) => (log.push(run.checkpoint), run.save((run.checkpoint ?? 0) + 1));
  const body = async (self) => {
    log.push(store.opened.size);
    // Each call may make a store object of its own.
    for (let n = 0; n < 2; n++) await performRun(self, count, { store: { open: store.open } });
  };
  await bot(body).loop.join();
  await bot(body).loop.join();
  assert.deepEqual([log, store.opened.size], [[0, undefined, 1, 0, 2, 3], 0]);
  const broken = { open: () => Promise.reject(new Error('locked')) };
  await assert.rejects(
    bot((self) => performRun(self, count, { store: broken, onError() {} })).loop.join(),
    /locked/,
  );
  await clock.advance(0);
});

test('runs take turns, and a call from inside one rejects', async () => {
  const { clock, bot, log } = world();
  const slow = (name) => async (self) => {
    log.push(`${name} in`);
    await delay(10, { clock });
    log.push((await rejection(performRun(self, () => {}))).code);
  };
  bot((self) => Promise.all([performRun(self, slow('a')), performRun(self, slow('b'))]));
  await clock.advance('1s');
  assert.deepEqual(log, ['a in', 'ERR_RUN_NESTED', 'b in', 'ERR_RUN_NESTED']);
});

test('a stop ends a backoff at once, and a run at the end of the grace', async () => {
  const { clock, bot, log } = world();
  const cutShort = (callback, options) => (self) =>
    performRun(self, callback, options).catch((error) => log.push(error));
  const waiting = bot(cutShort(() => raise(new Error('down')), { retry: { attempts: 9, backoff: '1h' } }));
  const working = bot(cutShort((_, run) => delay('1h', { clock, signal: run.cancellation })));
  await clock.advance(1);
  await waiting.loop.stop();
  await Promise.all([working.loop.stop(), clock.advance('5s')]);
  assert.deepEqual(
    log.map((error) => error instanceof CancelledError),
    [true, true],
  );
  assert.deepEqual([working.loop.status().failures, waiting.loop.status().failures], [0, 0]);
});

const bodies = {
  'only performs runs': async (self, work) => {
    for (;;) await work();
  },
  'is still setting up': async (_, work, clock) => {
    await delay(60, { clock });
    for (;;) await work();
  },
  'checks its cancellation': async (self, work) => {
    while (!self.cancellation.isRequested()) await work();
  },
  'waits on its cancellation': (self, _, clock) => delay('1h', { clock, signal: self.cancellation }),
  pauses: (self) => self.pause(),
};
for (const [kind, body] of Object.entries(bodies)) {
  test(`a body that ${kind} begins no more work in a stop, and may clean up with runs`, async () => {
    const { clock, bot, log } = world();
    const { loop } = bot(async (self) => {
      const work = (name = 'work') => performRun(self, () => (log.push(name), delay(100, { clock })));
      try {
        await body(self, work, clock);
      } finally {
        await work('flush');
        await work('close');
      }
    });
    await clock.advance(50);
    log.length = 0;
    await Promise.all([loop.stop(), clock.advance(250)]);
    assert.deepEqual(log, ['flush', 'close']);
  });
}

test('a body that never waits can be held, and lets timers fire', async () => {
  const loop = started(
    loopOf(ResumableLoop, async (self) => {
      for (;;) await performRun(self, () => {});
    }),
  );
  await delay(1);
  loop.hold();
  await new Promise((resolve) => loop.state$.subscribe((state) => state === 'held' && resolve(0)));
  const { runs } = loop.status();
  await new Promise(setImmediate);
  assert.equal(loop.status().runs, runs);
});

test('a run that ignores its timeout is stuck, fails the loop, and lets no other begin', async () => {
  const { clock, bot, log } = world();
  const deaf = () => (log.push('called'), delay('1m', { clock }));
  const { loop } = bot((self) => performRun(self, deaf, { timeout: '1s', onError() {} }));
  const failed = rejection(loop.join());
  await clock.advance('2s');
  assert.equal(checkHealth(loop).live, false);
  await clock.advance('5s');
  assert.match((await failed).message, /had not ended 5 s later/);
  loop.start();
  await assert.rejects(loop.join(), /had not ended/);
  await clock.advance('1m');
  assert.deepEqual(log, ['called']);
});

test('a loop exits only when a run that its body did not await has ended', async () => {
  const { clock, bot, log } = world();
  const { loop, events } = bot(async (self) => {
    void performRun(self, () => delay('1s', { clock }).then(() => log.push('ended')));
    await self.pause(1);
  });
  await Promise.all([loop.join().then(() => log.push('exit')), clock.advance('2s')]);
  assert.deepEqual([log, errorsIn(events)], [['ended', 'exit'], []]);
});

test('bad arguments are refused, and harm no later run', async () => {
  const { bot } = world();
  const { loop } = bot((self) => self.pause());
  const run = (options) => performRun(loop, () => 1, options);
  await assert.rejects(run({ retries: 3 }), /no option "retries"/);
  await assert.rejects(run({ timeout: 'soon' }), /timeout/);
  await assert.rejects(run({ store: './state' }), /must be a LoopStore/);
  await assert.rejects(performRun(loop, 'poll'), /must be a function/);
  await assert.rejects(
    performRun(() => 1),
    /takes a loop first/,
  );
  await assert.rejects(
    performRun(new PeriodicLoop(() => {}, 'job', '1s'), () => 1),
    /runNow/,
  );
  assert.equal(
    (
      await rejection(
        performRun(
          loopOf(Loop, () => {}),
          () => 1,
        ),
      )
    ).code,
    'ERR_NOT_RUNNING',
  );
  assert.equal(await run(), 1);
  const waiting = Array.from({ length: 10_000 }, () => run());
  assert.equal((await rejection(run())).code, 'ERR_QUEUE_FULL');
  await Promise.all(waiting);
});

test("a group's suspension reaches a subclass that has yet to name its store", async () => {
  for (const isUndone of [false, true]) {
    const { clock, log } = world();
    const store = memoryStore();
    const body = async (self) => {
      await self.pause('1s');
      await performRun(self, () => log.push('run'), { store });
    };
    const bot = loopOf(ResumableLoop, body, { name: 'bot', clock });
    const job = new PeriodicLoop(() => {}, 'job', '1h', { clock, store });
    const app = started(new LoopGroup([bot, job], { clock }));
    await assert.rejects(suspend(bot), /only from its first performRun/);
    await suspend(app, { reason: 'harmful' });
    if (isUndone) await unsuspend(app);
    await clock.advance('1m');
    assert.deepEqual([log, bot.state], isUndone ? [['run'], 'stopped'] : [[], 'held']);
    await app.stop();
    assert.equal((await store.open('bot')).record?.suspension?.reason, isUndone ? undefined : 'harmful');
  }
});

test.run();
