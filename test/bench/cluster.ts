// Many hourly loops that are due together, in two processes, beside as many of BullMQ's own job schedulers.
// npm run bench:cluster -- [--loops 10000] [--server redis|postgres] [--only loopwire|BullMQ]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { startPostgres } from '../src/cluster/servers/postgres.js';
import { startRedis } from '../src/cluster/servers/redis.js';
import { runDeferred } from '../support/harness.js';

const RUNS_AT_ONCE = 50;
/** Two default intervals of the heartbeat. */
const IDLE_MS = 10_000;
const GIVE_UP_MS = 100_000;

/** `countStored` says how many of these loops have their job, which is the last thing that a start stores. */
const SERVERS = {
  redis: {
    start: () => startRedis('--appendfsync', 'everysec'),
    countStored: (server, names) => server.call('EXISTS', ...names.map((name) => `loopwire:{${name}}:wait`)),
  },
  postgres: {
    // PostgreSQL's defaults, which the tests' server does without.
    start: () => startPostgres('fsync=on', 'shared_buffers=128MB', 'autovacuum=on', 'max_wal_size=1GB'),
    async countStored(server, names) {
      const text = `SELECT count(*)::int FROM bullmq.job WHERE queue = ANY($1) AND state = 'waiting' AND data ? 'last'`;
      return (await server.query(text, [names.map((name) => `loopwire:{${name}}`)]))[0].count;
    },
  },
};

const show = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });
const sum = (reports, figure) => reports.reduce((total, report) => total + report[figure], 0);

async function waitFor(condition, what, everyMs) {
  const deadline = Date.now() + GIVE_UP_MS;
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}`);
    await sleep(everyMs);
  }
}

/** Asks for the last loop first, since to count them all again and again would slow the start down. */
async function untilStored(kind, server, count) {
  const all = Array.from({ length: count }, (_, index) => `t${index}`);
  for (const names of [all.slice(-1), all]) {
    const areStored = async () => (await SERVERS[kind].countStored(server, names)) === names.length;
    await waitFor(areStored, 'the start', 25);
  }
}

/** The slot comes `leadMs` after the start begins. The time before it shows the traffic of idle processes. */
async function measure(kind, contender, count, leadMs, idleMs) {
  const server = await SERVERS[kind].start();
  const slot = new Date(Math.ceil((Date.now() + 1500 + leadMs + idleMs) / 1000) * 1000);
  const pattern = `${slot.getUTCSeconds()} ${slot.getUTCMinutes()} * * * *`;
  const settings = JSON.stringify({
    contender,
    address: server.address(),
    count,
    pattern,
    runsAtOnce: RUNS_AT_ONCE,
  });
  const members = [0, 1].map(() => fork(new URL('cluster-member.js', import.meta.url), [settings]));
  const answers = () =>
    Promise.all(
      members.map(
        async (member) => (await once(member, 'message', { signal: AbortSignal.timeout(GIVE_UP_MS) }))[0],
      ),
    );
  const ask = (request) => {
    for (const member of members) member.send(request);
    return answers();
  };
  try {
    await answers();
    const began = Date.now();
    await ask('start');
    if (contender === 'loopwire') await untilStored(kind, server, count);
    const startMs = Date.now() - began;
    if (Date.now() > +slot - idleMs) return { startMs, isTooLate: true };

    await sleep(+slot - idleMs - 200 - Date.now());
    const rested = await ask('figures');
    await sleep(idleMs);
    const idle = await ask('figures');
    await waitFor(async () => sum(await ask('figures'), 'runs') >= count, 'the runs', 250);
    // A slot that ran twice would show by now.
    await sleep(1000);
    const reports = await ask('names');
    return {
      startMs,
      slotMs: Math.max(...reports.map(({ lastRanAt }) => lastRanAt)) - +slot,
      idleRate:
        Math.max(...idle.map(({ requests }, index) => requests - rested[index].requests)) / (idleMs / 1000),
      requestsPerRun: (sum(reports, 'requests') - sum(idle, 'requests')) / count,
      megabytes: Math.max(...reports.map(({ megabytes }) => megabytes)),
      smallerShare: Math.min(...reports.map(({ runs }) => runs)) / count,
      wrongRuns: sum(reports, 'runs') + count - 2 * new Set(reports.flatMap(({ ran }) => ran)).size,
      errors: reports.flatMap(({ errors }) => errors),
    };
  } finally {
    await Promise.all(members.map((member) => member.kill('SIGKILL') && once(member, 'exit')));
    await runDeferred();
  }
}

/** Measures again if the start took longer than was allowed for. */
async function measureInTime(kind, contender, count, leadMs, idleMs) {
  const result = await measure(kind, contender, count, leadMs, idleMs);
  if (result.isTooLate) return measureInTime(kind, contender, count, result.startMs * 1.5, idleMs);
  const { startMs, slotMs, idleRate, requestsPerRun, megabytes, smallerShare, errors } = result;
  console.log(
    `  ${contender.padEnd(9)}${show(count).padStart(6)}: start ${show(startMs / 1000)} s, slot ${show(slotMs / 1000)} s, ` +
      `${show(requestsPerRun)} requests a run, ${idleMs > 0 ? `${show(idleRate)} a second idle, ` : ''}${show(megabytes)} MB, ` +
      `smaller share ${Math.round(smallerShare * 100)}%, ${errors.length} errors ${errors[0] ?? ''}`,
  );
  return result;
}

function judge(label, value, { most = Infinity, least = -Infinity }) {
  const isMet = value <= most && value >= least;
  if (!isMet) process.exitCode = 1;
  const limit = most < Infinity ? `at most ${most}` : `at least ${least}`;
  console.log(`  => ${label}: ${show(value)} (must be ${limit}: ${isMet ? 'met' : 'MISSED'})`);
}

async function compare(kind, count, contenders) {
  console.log(`\n${kind}`);
  const results = {};
  for (const contender of contenders) {
    const few = await measureInTime(kind, contender, count / 10, 2000 + count / 5, 0);
    const idleMs = contender === 'loopwire' ? IDLE_MS : IDLE_MS / 5;
    results[contender] = {
      few,
      ...(await measureInTime(kind, contender, count, few.startMs * 10 + 2000, idleMs)),
    };
  }
  const { loopwire: ours, BullMQ: theirs } = results as any;
  if (!ours) return;
  for (const [figure, what] of [
    ['startMs', 'start'],
    ['slotMs', 'slot'],
  ]) {
    if (theirs) judge(`${what}, against BullMQ`, ours[figure] / theirs[figure], { most: 2 });
    judge(`${what} of one loop, against one among a tenth as many`, ours[figure] / ours.few[figure] / 10, {
      most: 1.5,
    });
  }
  judge('requests a second from an idle process', ours.idleRate, { most: 5 });
  judge('MB for a process', ours.megabytes, { most: 400 });
  judge('slots that did not run once, and error events', ours.wrongRuns + ours.errors.length, { most: 0 });
  judge('smaller share of the runs', ours.smallerShare, { least: 0.2 });
}

const { values } = parseArgs({
  options: {
    loops: { type: 'string', default: '10000' },
    server: { type: 'string' },
    only: { type: 'string' },
  },
});
const kinds = Object.keys(SERVERS).filter((kind) => kind === (values.server ?? kind));
const contenders = ['loopwire', 'BullMQ'].filter((name) => name === (values.only ?? name));
if (!/^[1-9]\d*0$/.test(values.loops) || kinds.length === 0 || contenders.length === 0) {
  console.error(
    'Usage: npm run bench:cluster -- [--loops MULTIPLE_OF_TEN] [--server redis|postgres] [--only loopwire|BullMQ]',
  );
  process.exit(2);
}
console.log(
  `Node ${process.version}, ${cpus().length} x ${cpus()[0].model}. Two processes, ${RUNS_AT_ONCE} runs at once in each.`,
);
try {
  for (const kind of kinds) await compare(kind, Number(values.loops), contenders);
} catch (error) {
  // The tests' servers come with a handler that would swallow this.
  console.error(error);
  process.exitCode = 1;
}
console.log(`\nIt took ${(performance.now() / 60_000).toFixed(1)} minutes.`);
