// What is measured. `figures` are the columns, and each ratio compares two medians of the same run.
// A ratio's third part is its target, if it has one. A row begins with `firstRounds`, or three.
// A row that `isExtra`, and a row's `others`, are measured only with --all.
import { hasPostgres, hasRedis } from '../src/cluster/installed.js';

const MIB = 2 ** 20;
const RATE = { rate: 'a second' };

const each = (file, method, names, options = {}) =>
  Object.fromEntries(names.map((name) => [name, [file, method, name, options]]));

/** A tenfold growth: the cost of one unit at the larger size, over that at the smaller. */
const growth = (title, file, method, contender, sizes, figure, unit, target = {}) => {
  const [small, large] = Object.keys(sizes);
  const contenders = Object.entries(sizes).map(([name, options]) => [
    name,
    [file, method, contender, options],
  ]);
  const isRate = /rate/i.test(figure);
  const ratio = (m) => (m[large][figure] / m[small][figure]) ** (isRate ? -1 : 1);
  return {
    title,
    firstRounds: file === 'ticks' ? 1 : 3,
    contenders: Object.fromEntries(contenders),
    figures: { [figure]: unit },
    ratios: [['cost of a unit', ratio, target]],
  };
};

const cronTicks = (title, { window, ownWindow = window, target = {} }) => ({
  title,
  firstRounds: 1,
  contenders: {
    ...each('ticks', 'cost', ['CronLoop'], { count: 1000, ...ownWindow }),
    ...each('ticks', 'cost', ['croner', 'node-cron', 'cron'], { count: 1000, ...window }),
  },
  figures: { us: 'CPU us a tick' },
  ratios: [
    [
      'best peer / CronLoop',
      (m) => Math.min(m.croner.us, m['node-cron'].us, m.cron.us) / m.CronLoop.us,
      target,
    ],
  ],
});

const childTicks = (title, options, target = {}) => ({
  title,
  firstRounds: 1,
  contenders: each('child-loops', 'tick', ['in the process', 'in a child'], options),
  figures: { us: 'CPU us a tick' },
  ratios: [['child and parent / process', (m) => m['in a child'].us / m['in the process'].us, target]],
});

const steps = (store) => ({
  title: `Steps with results of 10 bytes, on ${store}`,
  firstRounds: 1,
  contenders: {
    'run.save': ['steps', 'saves', store, { count: 1000 }],
    '100 steps': ['steps', 'steps', store, { count: 100 }],
    '1,000 steps': ['steps', 'steps', store, { count: 1000 }],
  },
  figures: { us: 'us each' },
  ratios: [
    ['one of 100 steps / one write', (m) => m['100 steps'].us / m['run.save'].us, { most: 1.5 }],
    ['one of 1,000 steps / one of 100', (m) => m['1,000 steps'].us / m['100 steps'].us, { most: 1.5 }],
  ],
});

const POOLS = ['loopwire', 'piscina', 'tinypool threads', 'tinypool processes'];
const echoOfSize = (name, size) => ['calls', 'echo', name, { inFlight: 1, bytes: size * MIB }];
const slowdown = (m, name) => m[`${name}, 5 MiB`].mibRate / m[`${name}, 50 MiB`].mibRate;

export const plan = [
  {
    title: 'Echo of a 100-byte object, 256 in flight',
    contenders: each('calls', 'echo', ['loopwire', 'loopwire proxy', 'birpc'], { inFlight: 256 }),
    others: each('calls', 'echo', ['process.send', 'capnweb', 'vscode-jsonrpc'], { inFlight: 256 }),
    figures: RATE,
    ratios: [
      ['loopwire / birpc', (m) => m.loopwire.rate / m.birpc.rate, { least: 1.5, aim: 4 }],
      ['proxy / birpc', (m) => m['loopwire proxy'].rate / m.birpc.rate, { least: 1.2, aim: 2.5 }],
    ],
  },
  {
    title: 'Echo of a 100-byte object, one at a time',
    contenders: {
      ...each('calls', 'echo', ['loopwire', 'loopwire proxy', 'birpc'], { inFlight: 1, timesEach: true }),
      ...each('calls', 'echo', ['bare pipes'], { inFlight: 1, timesEach: true, bytes: 1 }),
    },
    figures: { ...RATE, p50: 'p50 us', p99: 'p99 us' },
    ratios: [
      ['loopwire / birpc', (m) => m.loopwire.rate / m.birpc.rate],
      ['proxy / birpc', (m) => m['loopwire proxy'].rate / m.birpc.rate, { least: 1 }],
      ['loopwire / one byte on bare pipes', (m) => m.loopwire.rate / m['bare pipes'].rate],
    ],
  },
  {
    title: 'Echo of a 1 MiB buffer',
    contenders: each('calls', 'echo', ['loopwire', 'process.send advanced', 'bare pipes'], {
      inFlight: 1,
      bytes: MIB,
    }),
    figures: RATE,
    ratios: [
      ['loopwire / process.send', (m) => m.loopwire.rate / m['process.send advanced'].rate, { least: 1.1 }],
      ['loopwire / bare pipes', (m) => m.loopwire.rate / m['bare pipes'].rate, { aim: 0.85 }],
    ],
  },
  {
    title: 'A stream of 100-byte rows',
    contenders: each('streams', 'rows', ['loopwire', 'grpc-js', 'capnweb']),
    figures: RATE,
    ratios: [['loopwire / grpc-js', (m) => m.loopwire.rate / m['grpc-js'].rate, { least: 3, aim: 5 }]],
  },
  {
    title: 'A stream of 64 KiB chunks',
    contenders: each('streams', 'chunks', ['loopwire', 'bare pipes']),
    figures: { mibRate: 'MiB a second' },
    ratios: [['loopwire / bare pipes', (m) => m.loopwire.mibRate / m['bare pipes'].mibRate]],
  },
  {
    title: 'A pool of two: 60 computing jobs, every tenth 200 ms and the rest 5 ms',
    contenders: each('pools', 'unevenJobs', POOLS),
    figures: { ms: 'ms to the last reply' },
    ratios: [['loopwire / piscina', (m) => m.loopwire.ms / m.piscina.ms, { most: 1.05 }]],
  },
  {
    title: 'A pool of two: empty jobs, 256 in flight',
    contenders: each('pools', 'emptyJobs', POOLS),
    figures: RATE,
    ratios: [['loopwire / piscina', (m) => m.loopwire.rate / m.piscina.rate, { least: 5, aim: 10 }]],
  },
  {
    title: 'A pool of two: empty jobs with a concurrency of 1',
    contenders: {
      ...each('pools', 'emptyJobs', POOLS, { concurrency: 1 }),
      ...each('pools', 'bareJobs', ['bare pipes']),
    },
    figures: RATE,
    ratios: [['loopwire / piscina', (m) => m.loopwire.rate / m.piscina.rate]],
  },
  {
    title: 'Start-up: from creating a pool of two to its first reply',
    contenders: each('start-up', 'firstReply', ['loopwire', 'tinypool']),
    figures: { ms: 'ms' },
    ratios: [['loopwire / tinypool', (m) => m.loopwire.ms / m.tinypool.ms]],
  },
  {
    title: "Start-up: import 'loopwire'",
    contenders: each('start-up', 'importTime', ['loopwire', 'loopwire/worker']),
    figures: { ms: 'ms' },
  },
  {
    title: '100,000 periodic jobs at 1 s',
    firstRounds: 1,
    contenders: each('ticks', 'cost', ['PeriodicLoop', 'rxjs interval', 'toad-scheduler'], {
      count: 100_000,
    }),
    others: each('ticks', 'cost', ['setInterval'], { count: 100_000 }),
    figures: { bytes: 'heap B each', us: 'CPU us a tick' },
    ratios: [
      ['heap / rxjs interval', (m) => m.PeriodicLoop.bytes / m['rxjs interval'].bytes, { most: 1 }],
      ['CPU / rxjs interval', (m) => m.PeriodicLoop.us / m['rxjs interval'].us, { most: 1.5, aimBelow: 0.7 }],
      ['heap / toad-scheduler', (m) => m.PeriodicLoop.bytes / m['toad-scheduler'].bytes, { aimBelow: 1 }],
      ['CPU / toad-scheduler', (m) => m.PeriodicLoop.us / m['toad-scheduler'].us, { aimBelow: 1 }],
    ],
  },
  {
    title: '100,000 bodies that wait 1 s a round',
    firstRounds: 1,
    contenders: each('ticks', 'cost', ['waitSignal(pause)', 'while with an AbortSignal', 'while without'], {
      count: 100_000,
      seconds: 5,
    }),
    figures: { us: 'CPU us a round' },
    ratios: [
      [
        'with an AbortSignal / loopwire',
        (m) => m['while with an AbortSignal'].us / m['waitSignal(pause)'].us,
        { least: 3 },
      ],
      ['without / loopwire', (m) => m['while without'].us / m['waitSignal(pause)'].us, { aim: 1 }],
    ],
  },
  {
    title: 'Next cron slot in America/New_York',
    contenders: each('slots', 'nextSlot', ['loopwire', 'croner', 'cron-parser']),
    figures: RATE,
    ratios: [['loopwire / croner', (m) => m.loopwire.rate / m.croner.rate, { least: 30, aim: 200 }]],
  },
  cronTicks('1,000 cron jobs every second, with a zone', { window: { seconds: 5 } }),
  // With so few ticks V8 is still compiling for some seconds. That is lost in the others' far longer ticks, so they
  // need not wait for it. V8 also shrinks the heap once, at any time in the first minute, hence the spare span.
  cronTicks('The same cron jobs, once the process has settled', {
    window: { seconds: 2, spans: 2 },
    ownWindow: { warmUp: 14, seconds: 2, spans: 6 },
    target: { least: 20, aim: 100 },
  }),
  childTicks('A tick in a ChildLoop, with 10,000 loops', { count: 10_000, interval: 100 }, { most: 1.5 }),
  {
    ...childTicks('A tick that has a timeout in a ChildLoop', {
      count: 10_000,
      interval: 1000,
      timeout: '1m',
    }),
    isExtra: true,
  },
  {
    title: 'A hold of an idle ChildLoop, until the child has confirmed it',
    contenders: each('child-loops', 'hold', ['ChildLoop']),
    figures: { hold: 'us a hold', request: 'us a request' },
    ratios: [['hold / round trip', (m) => m.ChildLoop.hold / m.ChildLoop.request, { most: 3 }]],
  },
  steps('the file store'),
  ...(hasRedis ? [steps('Redis')] : []),
  ...(hasPostgres ? [steps('PostgreSQL')] : []),
  {
    title: 'Latency with 256 in flight',
    isExtra: true,
    contenders: each('calls', 'echo', ['loopwire', 'birpc'], { inFlight: 256, timesEach: true }),
    figures: { p50: 'p50 us', p99: 'p99 us' },
  },
  {
    title: 'Lateness of ticks with 100,000 jobs',
    isExtra: true,
    contenders: each('ticks', 'lateness', ['PeriodicLoop', 'rxjs interval', 'setInterval'], {
      count: 100_000,
    }),
    figures: { p50: 'p50 ms', p99: 'p99 ms' },
  },
  {
    title: 'From spawn to first reply',
    isExtra: true,
    contenders: each('calls', 'startUp', ['loopwire', 'birpc', 'process.send']),
    figures: { ms: 'ms' },
  },
  {
    title: 'Growth: message size',
    contenders: Object.fromEntries(
      ['loopwire', 'bare pipes'].flatMap((name) =>
        [5, 50].map((size) => [`${name}, ${size} MiB`, echoOfSize(name, size)]),
      ),
    ),
    figures: { mibRate: 'MiB a second' },
    ratios: [['growth / that of bare pipes', (m) => slowdown(m, 'loopwire') / slowdown(m, 'bare pipes')]],
  },
  growth(
    'Growth: calls in flight',
    'calls',
    'echo',
    'loopwire',
    { '1,000': { inFlight: 1000 }, '10,000': { inFlight: 10_000 } },
    'rate',
    'a second',
  ),
  growth(
    'Growth: sessions',
    'calls',
    'echo',
    'loopwire sockets',
    { '100 sessions': { inFlight: 100 }, '1,000 sessions': { inFlight: 1000 } },
    'rate',
    'a second',
    { most: 1.5 },
  ),
  growth(
    'Growth: loops',
    'ticks',
    'cost',
    'PeriodicLoop',
    { '100,000': { count: 100_000 }, '1,000,000': { count: 1_000_000 } },
    'us',
    'CPU us a tick',
    { most: 1.5 },
  ),
];
