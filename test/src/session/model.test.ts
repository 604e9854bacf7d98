import { Duplex, PassThrough } from 'node:stream';
import { CancelledError, delay, IpcPeer, RemoteError, SessionClosedError, TimeoutError } from 'loopwire';
import { checkModel } from '../../loops/model-world.js';
import { assert, suite } from '../../support/harness.js';

const test = suite('model of a peer');

/** Large enough that a few fill a stream, and that each is written from inside the call that sends it. */
const PADDING = 'x'.repeat(20_000);
const isGraceError = (error) => error instanceof TimeoutError && /grace ran out/.test(error.message);
const isRefusal = (error) => error.written === false || error.code === 'ERR_STOPPING';

/** Two ends like a socket's, each of which gives what is written to the other at once. */
function duplexPair() {
  const goOn = [];
  const release = (side) => goOn.splice(side, 1, undefined)[0]?.();
  const ends = [0, 1].map((side) => {
    goOn.push(undefined);
    return new Duplex({
      read: () => release(1 - side),
      write: (chunk, _, done) =>
        ends[1 - side].destroyed || ends[1 - side].push(chunk) ? done() : (goOn[side] = done),
      final: (done) => (ends[1 - side].push(null), done()),
      destroy: (error, done) => (ends[1 - side].push(null), release(1 - side), done(error)),
    });
  });
  return ends;
}

/** One session between the peer under test and another, with all that was sent over it in each direction. */
class Wire {
  /** A stop with a short grace may cut off what is on its way. */
  isCut = false;
  /** A close() gives up the requests of its side, and the other side's that wait behind a pause. */
  isClosed = false;
  #world;
  #sides;
  #sent = [];

  constructor(world, peer, limits, isDuplex, onHandle) {
    this.#world = world;
    const other = new IpcPeer({ clock: world.clock, limits });
    other.events$.subscribe(
      (event) => event.type !== 'error' || isGraceError(event.error) || world.faults.push(`${event.error}`),
    );
    const [a, b] = isDuplex ? duplexPair() : [new PassThrough(), new PassThrough()];
    const far = other.createStreamSession(b, isDuplex ? b : a);
    const near = peer.createStreamSession(a, isDuplex ? a : b);
    this.#sides = [near, far].map((session) => ({ session, seen: [] }));
    for (const [index, { session, seen }] of this.#sides.entries()) {
      const handle = ([serial], { cancellation }) => {
        seen.push(serial);
        const { ms, throws } =
          index === 0 ? onHandle() : { ms: [undefined, 10, 50][serial % 3], throws: false };
        const end = () => (throws ? Promise.reject(new Error(`thrown for ${serial}`)) : serial);
        return ms === undefined ? end() : delay(ms, { clock: world.clock, signal: cancellation }).then(end);
      };
      // A handler whose caller has gone has nobody to throw to.
      const quietly = (error) =>
        assert.ok(error instanceof CancelledError || /thrown for/.test(error.message));
      session.onMessage('event', (value, context) => handle(value, context)?.catch?.(quietly));
      session.onRequest('request', handle);
    }
    const life = peer.join().catch(() => {});
    world.settles(life.then(() => other.stop()).then(() => this.#check()));
  }

  notify(from, isLarge) {
    const serial = ++this.#world.serial;
    const result = this.#sides[from].session.notify('event', [serial, isLarge ? PADDING : '']);
    this.#sent.push({ from, serial, result });
  }

  request(from, options) {
    const serial = ++this.#world.serial;
    const result = this.#sides[from].session.request('request', [serial], options).catch((error) => error);
    this.#sent.push({ from, serial, result, isRequest: true, mayGiveUp: options !== undefined });
  }

  close(side) {
    this.isClosed = true;
    this.#world.settles(this.#sides[side].session.close());
  }

  async #check() {
    const ends = await Promise.all(this.#sides.map(({ session }) => session.closed));
    const isCut = this.isCut || ends.some(({ error }) => isGraceError(error));
    for (const { seen } of this.#sides) {
      assert.deepEqual(
        seen,
        [...new Set<number>(seen)].sort((a, b) => a - b),
        'reordered or repeated',
      );
    }
    for (const { from, serial, result, isRequest, mayGiveUp } of this.#sent) {
      const [outcome, hasRun] = [await result, this.#sides[1 - from].seen.includes(serial)];
      const story = `${serial} from side ${from} gave ${outcome} and ${hasRun ? 'ran' : 'did not run'}`;
      if (!isRequest) assert.ok(hasRun || outcome === 'closed' || isCut, story);
      else if (isRefusal(outcome)) assert.ok(!hasRun, story);
      else if (outcome instanceof SessionClosedError) assert.ok(isCut || this.isClosed || !hasRun, story);
      else if (outcome instanceof RemoteError) assert.equal(outcome.message, `thrown for ${serial}`);
      else if (outcome instanceof TimeoutError || outcome instanceof CancelledError)
        assert.ok(mayGiveUp, story);
      else assert.ok(outcome === serial && hasRun, story);
    }
  }
}

function subjectWith(limits) {
  let wires, ticks, open;
  const create = (world) => {
    const peer = new IpcPeer({ clock: world.clock, limits });
    [wires, ticks] = [[], 0];
    const onHandle = () => {
      if (ticks === 0 && ['paused', 'held'].includes(peer.state))
        world.faults.push(`ran while ${peer.state}`);
      const plan = world.nextPlan();
      plan.inside?.();
      return plan;
    };
    open = (n) => probe.isAlive && wires.unshift(new Wire(world, peer, limits, n % 2 === 1, onHandle));
    peer.events$.subscribe((event) => {
      if (event.type === 'state' && event.state === 'running' && wires.length === 0) open(world.serial);
      if (event.type === 'state' && ['stopped', 'failed'].includes(event.state)) wires = [];
      if (event.type === 'error' && (isGraceError(event.error) || /thrown for/.test(`${event.error}`)))
        world.expect(event.error);
    });
    const probe = world.probe(peer);
    return peer;
  };
  const wire = (n) => wires[(n >> 2) % wires.length];
  const notify = (_, __, n) => wire(n)?.notify(n % 2, n % 3 === 0);
  const request = (_, __, n) => wire(n)?.request(n % 2);
  const calls = {
    stop({ loop }, world, n) {
      const grace = [undefined, undefined, 0, 20][n % 4];
      if (grace !== undefined) for (const each of wires) each.isCut = true;
      world.settles(loop.stop({ grace }));
    },
    open: (_, __, n) => open(n),
    close: (_, __, n) => wire(n)?.close(n % 2),
    tick({ loop }, world, n) {
      ticks++;
      world.settles(
        (n % 4 === 3 ? loop.tickFor(30) : loop.tick([0, 30, null][n % 4])).finally(() => ticks--),
      );
    },
    notify,
    request,
    burst: (probe, world, n) => [0, 3, 6, 2, 8].forEach((step) => notify(probe, world, (n + 2 * step) % 12)),
    exchange: (probe, world, n) => [0, 1, 2].forEach((step) => request(probe, world, (n + step) % 12)),
    impatient(_, { clock }, n) {
      const controller = new AbortController();
      wire(n)?.request(n % 2, n % 3 === 0 ? { signal: controller.signal } : { timeout: 20 });
      if (n % 3 === 0) void delay(5, { clock }).then(() => controller.abort());
    },
  };
  return { create, calls };
}

test('IpcPeer keeps its promises in any order of calls', () => checkModel(subjectWith({})));

test('so does one with small limits', () =>
  checkModel(subjectWith({ inboxMessages: 2, concurrentRequests: 2 })));

test.run();
