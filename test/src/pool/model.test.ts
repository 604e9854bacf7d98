// Does seeded things to a pool of real workers, and holds what its callers saw against what the workers wrote down.
// POOL_SEEDS=100-400 runs more seeds. A seed fixes what is done, though not how the processes interleave.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { defineService, RpcClient, UnprocessedCallError, WorkerPool } from 'loopwire';
import { assert, defer, suite, tempDir, until } from '../../support/harness.js';
import { isAlive } from '../../support/processes.js';

const test = suite('a model of the pool');
const WORKER = new URL('fixtures/model.js', import.meta.url);
const Model = defineService<any>('Model', ['run']);
const [firstSeed, lastSeed = firstSeed] = (process.env.POOL_SEEDS ?? '1-4').split('-').map(Number);
const STEPS = 40;
const HARMLESS = [
  'tiny',
  'compute',
  'await',
  'await, then compute',
  'progress',
  'stream',
  'ask',
  'obey',
  'throw',
];
const OPTIONS = [
  {},
  { concurrency: 1 },
  { runTimeout: 500 },
  { recycle: { calls: 60 } },
  { concurrency: 3, recycle: { calls: 90 } },
  { heartbeat: { interval: 100, timeout: 500 } },
  { concurrency: 2, runTimeout: 500, startTimeout: '1m' },
];

/** Gives a function that picks from a list, or a whole number below a limit. */
function createPicker(seed) {
  let state = Math.imul(seed, 0x9e3779b1) | 1;
  return (from) => {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
    return Array.isArray(from) ? from[(state >>> 0) % from.length] : (state >>> 0) % from;
  };
}

/** One pool, and everything that was asked of it. */
class Scenario {
  readonly log = join(tempDir(), 'log');
  readonly calls = [];
  readonly pids = [];
  readonly errors = [];
  readonly options;
  readonly pick;
  readonly pool;
  readonly proxy;
  /** Whether workers die in it. If none does, no call may fail unless it was meant to. */
  readonly isRough;
  unsettled = 0;
  broadcasts = 0;

  constructor(seed) {
    const pick = (this.pick = createPicker(seed));
    this.options = OPTIONS[(seed - 1) % OPTIONS.length];
    this.isRough = 'runTimeout' in this.options || 'heartbeat' in this.options || seed % 2 === 1;
    writeFileSync(this.log, '');
    const pool = (this.pool = new WorkerPool(WORKER, {
      size: 1 + pick(2),
      timeout: null,
      restart: { backoff: 0, max: 1000 },
      env: { ...process.env, LOG: this.log },
      ...this.options,
    } as any));
    const client = new RpcClient(pool);
    this.proxy = (options) => client.createProxy(Model, { timeout: null, ...options });
    pool.onRequest('question', () => sleep(1));
    pool.events$.subscribe((event) => event.type === 'error' && this.errors.push(event.error));
    defer(() => pool.stop({ grace: 0 }).catch(() => {}));
    pool.sessions$.subscribe(({ pid }) => this.pids.push(pid));
  }

  follow(promise, onEnd) {
    this.unsettled++;
    void promise
      .then(
        (value) => onEnd({ value }),
        (error) => onEnd({ error }),
      )
      .finally(() => this.unsettled--);
  }

  call(kind) {
    const { pick } = this;
    const job = { id: this.calls.length, kind, ms: pick([1, 1, 3, 12, 40]) };
    const options: any = {};
    const isGivenUp = kind === 'obey' || pick(12) === 0;
    if (isGivenUp && pick(2) === 0) options.timeout = 1 + pick(60);
    else if (isGivenUp) options.signal = AbortSignal.timeout(pick(60));
    const call = { ...job, isGivenUp, after: this.broadcasts };
    this.calls.push(call);
    let reply;
    if (kind === 'stream') reply = this.read(job, options, pick([1, Infinity]));
    else if (pick(5) === 0) reply = this.proxy(options).run(job);
    else reply = this.pool.request(pick(['job', kind]), job, options);
    this.follow(reply, (outcome) => Object.assign(call, outcome));
  }

  /** Reads a stream to its end, or leaves it after `most` items. */
  async read(job, options, most) {
    let count = 0;
    for await (const item of this.pool.stream('stream', job, options)) {
      if (item !== job.id || ++count === most) return item;
    }
    return count === job.ms * 40 ? job.id : `only ${count} items`;
  }

  async step() {
    const { pick, pool, options } = this;
    const roll = pick(40);
    if (roll < 6) for (let count = pick(80); count > 0; count--) this.call('tiny');
    else if (roll < 22) for (let count = pick(4); count >= 0; count--) this.call(pick(HARMLESS));
    else if (roll < 26)
      this.follow(pool.broadcast('broadcast', ++this.broadcasts), ({ error }) => assert.ifError(error));
    else if (roll < 27) this.restart();
    else if (roll < 28) await this.hold();
    else if (roll < 29 && this.isRough) this.call('crash');
    else if (roll < 30 && (options.runTimeout || options.heartbeat)) this.call('spin');
    else if (roll < 31 && this.isRough) this.kill();
    else if (roll < 34) await until(() => pool.load().waiting === 0, 'the queue to be served', 60_000);
    else await pick([turn, () => sleep(pick(30))])();
  }

  async hold() {
    this.pool.hold();
    await sleep(this.pick(20));
    void this.pool.resume();
  }

  restart() {
    this.follow(this.pool.restart(), ({ error }) => {
      if (error && !this.isRough) assert.equal(error.code, 'ERR_STOPPING');
    });
  }

  kill() {
    const session = this.pick([undefined, ...this.pool.sessions]);
    if (session?.pid && isAlive(session.pid)) process.kill(session.pid, 'SIGKILL');
  }

  /** Starts the pool, takes the steps and stops it, with a grace that is either ample or likely to run out. */
  async run(steps) {
    const { pick, pool } = this;
    const first = this.calls.length;
    pool.start();
    for (let step = 0; step < steps; step++) await this.step();
    // A worker that spins when its heartbeat has ended would use the whole grace.
    const isCut = pick(3) === 0 || this.calls.slice(first).some(({ kind }) => kind === 'spin');
    const grace = isCut ? pick([0, 5, 100, 800]) : 60_000;
    for (const call of this.calls) call.mayBeCut ??= isCut && !('value' in call);
    await pool.stop({ grace }).catch((error) => assert.ok(isCut, error));
    await until(() => this.unsettled === 0, 'everything to settle');
    assert.deepEqual(pool.load(), { waiting: 0, running: 0, workers: 0 });
    assert.deepEqual(this.pids.filter(isAlive), []);
    if (!this.isRough && !isCut) assert.deepEqual(this.errors, []);
    this.errors.length = 0;
  }
}

const saysNotRun = (error) =>
  error instanceof UnprocessedCallError || error.written === false || /did not run/.test(error.message);

function checkCalls({ calls, isRough }, entries) {
  const runs = calls.map(() => 0);
  for (const { id } of entries) if (id !== undefined) runs[id]++;
  for (const { id, kind, value, error, isGivenUp, mayBeCut } of calls) {
    const what = `call ${id} (${kind}) ran ${runs[id]} times and gave ${error ?? value}`;
    assert.ok(runs[id] <= 1, what);
    if (!error) assert.ok(value === id && runs[id] === 1, what);
    else if (saysNotRun(error)) assert.equal(runs[id], 0, what);
    if (error && !isRough && !isGivenUp && !mayBeCut) assert.equal(error.message, 'as asked', what);
  }
}

/** Goes through what one worker began, in order. */
function checkWorker({ calls, options }, entries) {
  const concurrency = options.concurrency ?? (options.runTimeout ? 1 : Infinity);
  let [lastBroadcast, mostBefore, count] = [0, 0, 0];
  for (const { id, broadcast, running } of entries) {
    if (broadcast !== undefined) {
      assert.ok(broadcast > lastBroadcast && broadcast > mostBefore, `broadcast ${broadcast} came late`);
      assert.ok(
        lastBroadcast === 0 || broadcast === lastBroadcast + 1,
        `broadcast ${broadcast - 1} was left out`,
      );
      lastBroadcast = broadcast;
      continue;
    }
    assert.ok(calls[id].after >= lastBroadcast, `broadcast ${lastBroadcast} overtook call ${id}`);
    assert.ok(running <= concurrency, `call ${id} was one of ${running}`);
    assert.ok(++count <= (options.recycle?.calls ?? Infinity), `call ${id} was past recycle.calls`);
    mostBefore = Math.max(mostBefore, calls[id].after);
  }
}

for (let seed = firstSeed; seed <= lastSeed; seed++) {
  test(`every call settles and runs at most once, broadcasts keep their place, and nothing is left: seed ${seed}`, async () => {
    const scenario = new Scenario(seed);
    await scenario.run(STEPS);
    // A pool can be started again, and stopped at any moment of its start.
    await scenario.run(scenario.pick(8));
    const entries = readFileSync(scenario.log, 'utf8')
      .split('\n')
      .filter(Boolean)
      .map((line) => JSON.parse(line));
    checkCalls(scenario, entries);
    for (const pid of new Set(entries.map((entry) => entry.pid)))
      checkWorker(
        scenario,
        entries.filter((entry) => entry.pid === pid),
      );
  });
}

test.run();
