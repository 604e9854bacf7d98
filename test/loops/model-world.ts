import fc from 'fast-check';
import { CancelledError, TimeoutError } from 'loopwire';
import { VirtualClock } from 'loopwire/testing';
import { assert } from '../support/harness.js';
import { Probe } from './model-probe.js';
import { track } from './support.js';

/** What can be done to a loop. `n` is a small number that picks among a call's arguments. */
const CALLS = {
  // A member is started only while its group is there to own it.
  start: (probe) => probe.owner?.isAlive !== false && probe.startByCommand(),
  stop: ({ loop }, world, n) => world.settles(loop.stop({ grace: [undefined, 0, 20][n % 3] })),
  pause: (probe, world, n) =>
    probe.loop.pause && world.settles(probe.pause([null, 0, 30, 2500][n % 4]), CancelledError),
  hold: (probe) => probe.loop.hold && probe.hold(),
  resume: ({ loop }, world) => world.settles(loop.resume?.()),
  runNow: ({ loop }, world) => world.settles(loop.runNow?.()),
  signal: ({ loop }, world) => loop.signal?.(++world.serial),
  end: ({ loop }, world, n) => loop.signal?.(n % 2 === 0 ? true : new Error(`signal ${++world.serial}`)),
};
const OFTEN = ['start', 'start', 'resume', 'signal'];
const CUES = ['running', 'paused', 'held', 'stopping', 'stopped', 'failed'];
CUES.push('run-start', 'run-end', 'error', 'missed', 'restart');

/** The loops of one trial, and all that they owe. */
class World {
  clock = new VirtualClock();
  probes = [];
  faults = [];
  serial = 0;
  /** Whether the subject restarts members or holds them back. If not, no signal may reach a later start. */
  keepsSignals = false;
  /** A subject's own checks, which are called when promises have settled and again at the end. */
  checks = [];
  #promises = [];
  #plans = [];
  #cues = [];
  /** How often each error has come out, as an error event or as the outermost loop's failure. */
  #errors = new Map();

  /** Puts a loop under watch, and within reach of the commands. The outermost loop comes last. */
  probe(loop, traits = {}) {
    const probe = new Probe(this, loop, traits);
    this.probes.push(probe);
    return probe;
  }

  /** The promise must settle by the end, and reject only with one of these classes. */
  settles(promise, ...allowed) {
    if (promise) this.#promises.push({ seen: track(promise), allowed });
  }

  /** The error must come out exactly once. */
  expect(error) {
    this.#errors.set(error, 0);
    return error;
  }

  newError() {
    return this.expect(new Error(`thrown ${++this.serial}`));
  }

  nextPlan() {
    return this.#plans.shift() ?? {};
  }

  async play(subject, commands) {
    this.root = subject.create(this);
    this.root.events$.subscribe((event) => this.#onEvent(event));
    const calls = { ...CALLS, ...subject.calls };
    const act = ({ call, target, n }) =>
      calls[call](this.probes.at(-1 - (target % this.probes.length)), this, n);
    this.root.start();
    for (const { cue, plan, inside, advance, jump, ticks, ...call } of commands) {
      if (cue) this.#cues.push({ cue, act: () => act(call) });
      else if (plan) this.#plans.push({ ...plan, inside: inside ? () => act(inside) : undefined });
      else if (advance !== undefined) await this.#advance(advance);
      else if (jump) this.clock.jump(jump);
      else if (ticks) for (let tick = 0; tick < ticks; tick++) await null;
      else act(call);
    }
    await this.#finish();
  }

  async #advance(ms) {
    await this.clock.advance(ms);
    for (const probe of this.probes) probe.checkAtRest();
    for (const check of this.checks) check(false);
  }

  async #finish() {
    this.#cues = [];
    this.#plans = this.#plans.map((plan) => ({ ...plan, inside: undefined }));
    await this.#advance(400);
    for (const probe of this.probes.toReversed()) CALLS.resume(probe, this);
    await this.#advance(3000);
    for (const probe of this.probes) probe.checkDrained();
    this.settles(this.root.stop());
    await this.#advance(400);

    for (const check of this.checks) check(true);
    assert.deepEqual(this.faults, []);
    for (const { loop } of this.probes) assert.ok(!loop.isRunning(), `${loop} is still ${loop.state}`);
    assert.equal(this.clock.pendingTimers, 0, 'a timer is left');
    for (const { seen, allowed } of this.#promises) {
      const isFine = seen.state === 'resolved' || allowed.some((kind) => seen.value instanceof kind);
      assert.ok(isFine, `a promise is ${seen.state}: ${seen.value}`);
    }
    for (const [error, count] of this.#errors) assert.equal(count, 1, `${error} came out ${count} times`);
  }

  #onEvent({ type, state, error, loop }) {
    if (loop === this.root && state) this.settles(loop.join(), Error);
    if (type === 'error' || (loop === this.root && state === 'failed')) {
      if (this.#errors.has(error)) this.#errors.set(error, this.#errors.get(error) + 1);
      else if (!(error instanceof TimeoutError && /its timeout of/.test(error.message)))
        this.faults.push(`${loop} raised ${error}`);
    }
    const index = this.#cues.findIndex(({ cue }) => cue === (state ?? type));
    if (index >= 0) this.#cues.splice(index, 1)[0].act();
  }
}

function commandsFor(subject) {
  const names = [...Object.keys({ ...CALLS, ...subject.calls }), ...OFTEN, ...(subject.often ?? [])];
  const call = {
    call: fc.constantFrom(...names),
    target: fc.constantFrom(0, 0, 0, 1, 2, 3, 4),
    n: fc.nat(11),
  };
  const plan = fc.record({
    ms: fc.constantFrom(undefined, 0, 10, 50),
    throws: fc.constantFrom(false, false, false, true),
  });
  const command = fc.oneof(
    { weight: 8, arbitrary: fc.record(call) },
    { weight: 2, arbitrary: fc.record({ ...call, cue: fc.constantFrom(...CUES) }) },
    { weight: 3, arbitrary: fc.record({ plan, inside: fc.option(fc.record(call), { freq: 2 }) }) },
    { weight: 4, arbitrary: fc.record({ advance: fc.constantFrom(0, 10, 30, 400, 1000, 2000) }) },
    { weight: 2, arbitrary: fc.record({ ticks: fc.integer({ min: 1, max: 8 }) }) },
    { weight: 1, arbitrary: fc.record({ jump: fc.constantFrom(-3000, 3000) }) },
  );
  return fc.array(command, { maxLength: 50, size: 'max' });
}

/**
 * Drives a subject through random calls, made from outside, from subscribers and from inside its rounds.
 *
 * `subject.create(world)` returns a loop on `world.clock`, after giving it to `world.probe`. `subject.calls`
 * may add calls of its own, each `(probe, world, n) => void`, and `subject.often` names those to make more
 * often. MODEL_RUNS and MODEL_SEED widen the search.
 */
export function checkModel(subject) {
  const trial = async (commands) => {
    const { random } = Math;
    // Restarts wait for a random time, and a trial must be repeatable.
    Math.random = () => 0.5;
    await new World().play(subject, commands).finally(() => (Math.random = random));
  };
  return fc.assert(fc.asyncProperty(commandsFor(subject), trial), {
    numRuns: Number(process.env.MODEL_RUNS ?? 150),
    seed: Number(process.env.MODEL_SEED ?? 1),
    includeErrorInReport: true,
  });
}
