import { delay } from 'loopwire';

const ALIVE = ['running', 'paused', 'held'];
const ENDS = ['stopping', 'stopped', 'failed'];
const NEXT_STATES = {
  idle: ['running'],
  running: ['paused', 'held', ...ENDS],
  paused: ['running', 'held', ...ENDS],
  held: ['running', 'paused', ...ENDS],
  stopping: ['stopped', 'failed'],
  stopped: ['running'],
  // Stopped while it waits to be restarted.
  failed: ['running', 'stopped'],
};
/** No round takes longer than this with all its tries, and no subject goes on by itself sooner. */
const ROUND_MS = 300;

const isHold = (key) => typeof key === 'string';
const isFinal = (value) => value === true || value instanceof Error;

/**
 * Holds one loop to its promises. It sees every call to the loop, whether from a command or from a group,
 * and the subject tells it of each round and of each signal that arrives.
 */
export class Probe {
  /** The state as the events have told it. */
  told = 'idle';
  /** A command has ended or started this loop or a group around it since its last start, or it has had none. */
  isDisturbed = true;
  /** The order of its last start among all that happened, and whether a command made that start. */
  lastStart = { serial: 0, isByCommand: false };
  #isStartByCommand = false;
  #world;
  #traits;
  #rounds = 0;
  #count = 0;
  #isInRun = false;
  /** Signals that have not arrived. A restart owes those of the life before it too. */
  #owed = [];
  /** Signals of an earlier life that may arrive first, since a command has left it open whether a restart was due. */
  #optional = [];
  #isHeldByCommand = false;
  /** When the oldest wake-up of each kind that no round has answered was asked for. */
  #asked = { resume: undefined, runNow: undefined };
  /** For the hold, the group's hold and the pauses: how many more rounds may begin while they last. */
  #gates = new Map();
  #mayBeBlocked = false;
  #isOwnHold = false;
  /** Known to be between rounds. */
  #isResting = false;

  /** `wakes`: resume() starts a round. `takesSignals`: the subject calls `received`, or `round` with a signal. */
  constructor(world, loop, traits) {
    this.loop = loop;
    this.#world = world;
    this.#traits = traits;
    this.#spy('start', () => loop.isRunning() || this.#forget());
    this.#spy('stop', () => this.#disturb());
    this.#spy('hold', () => this.#onHold());
    this.#spy('resume', () => this.#onResume());
    this.#spy('runNow', () => this.#onRunNow());
    this.#spy('signal', (value) => this.#onSignal(value));
    loop.state$.subscribe((state) => (this.latest = state));
    loop.events$.subscribe((event) => event.loop === loop && this.#onEvent(event));
  }

  get isAlive() {
    return ALIVE.includes(this.loop.state);
  }

  /** The probe of the group that it belongs to. */
  get owner() {
    return this.#world.probes.find((other) => other.loop.loops?.includes(this.loop));
  }

  /** Calls `start`, which starts the loop or has a group do so, outside of any restart. */
  startByCommand(start = () => this.loop.start()) {
    if (!this.isAlive) this.#isStartByCommand = true;
    if (!this.loop.isRunning()) this.#disturb();
    start();
  }

  /** A hold of its own, which outlasts a pause of its group. */
  hold() {
    this.#isHeldByCommand ||= this.isAlive;
    this.#isOwnHold = true;
    this.loop.hold();
  }

  /** A pause from outside. */
  pause(ms) {
    const gate = {};
    this.#block(gate, this.#world.clock.monotonic() + (ms ?? Infinity));
    const paused = this.loop.pause(ms);
    paused.then(
      () => this.#gates.delete(gate),
      () => {},
    );
    return paused;
  }

  received(value) {
    const index = this.#optional.indexOf(value);
    this.#optional = index < 0 ? [] : this.#optional.slice(index + 1);
    if (index >= 0) return;
    const expected = this.#owed.shift();
    this.#check(value === expected, `got signal ${value} in place of ${expected}`);
  }

  /** One round of work, which may be sync, slow or throw, as the commands have planned. */
  round(cancellation, signal = undefined, attempt = 1) {
    this.#check(this.#rounds++ === 0, 'ran two rounds at once');
    if (attempt === 1) this.#onRound(signal);
    const { ms, throws, inside } = this.#world.nextPlan();
    const end = () => {
      this.#rounds--;
      if (throws) throw this.#world.newError();
    };
    inside?.();
    if (ms === undefined) return end();
    return delay(ms, { clock: this.#world.clock, signal: cancellation }).then(end, (error) => {
      this.#rounds--;
      throw error;
    });
  }

  /** Called when promises have settled. */
  checkAtRest() {
    this.#isResting = this.#rounds === 0 && ['paused', 'held'].includes(this.loop.state);
    this.#check(this.told === this.loop.state && this.latest === this.told, `is ${this.loop.state} untold`);
    const isAsleep = this.#isResting && this.loop.state === 'paused';
    this.#check(!isAsleep || this.#owed.length === 0, `sleeps on the signals ${this.#owed}`);
    this.#check(!isAsleep || !this.#isHeldByCommand, 'lost its hold');
    for (const [call, at] of Object.entries(this.#asked)) {
      const isLost = this.isAlive && this.#world.clock.monotonic() - at > ROUND_MS;
      this.#check(!isLost, `lost a ${call}()`);
    }
  }

  /** Called when the loop has been resumed and given ample time. */
  checkDrained() {
    this.#check(!this.isAlive || this.#owed.length === 0, `lost the signals ${this.#owed}`);
  }

  #onRound(signal) {
    this.#isResting = false;
    // Any round answers a resume, but runNow() waits its turn behind signals.
    const isBehind = signal !== undefined && this.#asked.runNow !== undefined;
    this.#asked = { resume: undefined, runNow: isBehind ? this.#world.clock.monotonic() : undefined };
    if (signal !== undefined) this.received(signal);
    for (const [key, gate] of this.#gates) {
      if (!this.#isShut(key) || (signal !== undefined && !isHold(key))) continue;
      this.#check(gate.rounds-- > 0, `ran through a ${isHold(key) ? key : 'pause'}`);
    }
  }

  #isShut(key) {
    if (key === 'group hold') return !!this.owner && this.owner.#isBlocked();
    return this.#world.clock.monotonic() < this.#gates.get(key).until;
  }

  #isBlocked() {
    return [...this.#gates.keys()].some((key) => this.#isShut(key));
  }

  #onHold() {
    const key = this.#isOwnHold || !this.owner ? 'hold' : 'group hold';
    this.#isOwnHold = false;
    this.#block(key, Infinity);
  }

  /** A group's hold that has run out must not count against the next one. */
  #dropLapsedHolds() {
    for (const probe of this.#world.probes)
      if (probe.#gates.has('group hold') && !probe.#isShut('group hold')) probe.#gates.delete('group hold');
  }

  #block(key, until) {
    this.#dropLapsedHolds();
    if (!this.isAlive) return;
    this.#mayBeBlocked = true;
    this.#asked.resume = undefined;
    // No hold keeps back `true` or an Error, nor the signals before it.
    if (isHold(key) && this.#owed.some(isFinal)) return;
    // One round may already be on its way, and one more if runNow() has asked for it.
    const rounds = this.#asked.runNow === undefined ? 1 : 2;
    if (!this.#gates.has(key)) this.#gates.set(key, { rounds, until });
  }

  #onResume() {
    // In mid-run, a resume that ends a pause or a hold is used up by that.
    if (this.isAlive && this.#traits.wakes && (this.#isResting || !this.#mayBeBlocked))
      this.#asked.resume ??= this.#world.clock.monotonic();
    this.#mayBeBlocked = this.#isHeldByCommand = false;
    this.#gates.clear();
  }

  #onRunNow() {
    for (const gate of this.#gates.values()) gate.rounds++;
    if (this.isAlive) this.#asked.runNow ??= this.#world.clock.monotonic();
  }

  #onSignal(value) {
    if (isFinal(value)) {
      this.#gates.clear();
      this.#isHeldByCommand = false;
      if (value === true) this.#disturb();
      if (value !== true && this.loop.isRunning()) this.#world.expect(value);
    }
    if (this.#traits.takesSignals) this.#owed.push(value);
  }

  #disturb() {
    this.isDisturbed = true;
    for (const member of this.#members) member.#disturb();
  }

  get #members() {
    return this.#world.probes.filter((probe) => probe.owner === this);
  }

  #forget() {
    this.#check(this.#rounds === 0, 'exited in mid-round');
    const left = this.#owed.filter((value) => !isFinal(value));
    const mayBeKept = this.#world.keepsSignals && !!this.owner;
    this.#owed = this.isDisturbed ? [] : left;
    if (this.isDisturbed) this.#optional = mayBeKept ? [...this.#optional, ...left] : [];
    this.#isHeldByCommand &&= !this.isDisturbed;
    this.lastStart = { serial: ++this.#world.serial, isByCommand: this.#isStartByCommand };
    this.isDisturbed = this.#isStartByCommand = false;
    this.#asked = { resume: undefined, runNow: undefined };
    this.#gates.clear();
    this.#mayBeBlocked = false;
  }

  #onEvent(event) {
    if (event.type === 'state') {
      const isCalledOff = this.#world.holdsBack && this.told === 'idle' && event.state === 'stopped';
      this.#check(
        isCalledOff || NEXT_STATES[this.told].includes(event.state),
        `went from ${this.told} to ${event.state}`,
      );
      this.told = event.state;
      // A group ends with the last of its members.
      if (
        event.state === 'stopping' &&
        this.loop.loops &&
        this.#members.every((member) => member.isDisturbed)
      )
        this.isDisturbed = true;
      if (event.state === 'stopped' || event.state === 'failed') {
        this.#check(!this.#isInRun, 'exited without a run-end');
        this.#count = 0;
      }
    } else if (event.type === 'run-start') {
      this.#check(this.told === 'running' && !this.#isInRun, `began a run while ${this.told}`);
      this.#check(event.count === ++this.#count, `numbered run ${this.#count} as ${event.count}`);
      this.#isInRun = true;
    } else if (event.type === 'run-end') {
      this.#check(this.#isInRun && event.count === this.#count, 'ended a run that had not begun');
      this.#check(event.outcome !== 'cancelled' || this.told === 'stopping', 'cancelled a run with no stop');
      this.#isInRun = false;
    }
  }

  #spy(method, before) {
    const original = this.loop[method];
    if (original) this.loop[method] = (value) => (before(value), original.call(this.loop, value));
  }

  #check(isTrue, fault) {
    if (!isTrue) this.#world.faults.push(`${this.loop} ${fault} at ${this.#world.clock.monotonic()} ms`);
  }
}
