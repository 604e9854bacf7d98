// What is measured. `figures` are the columns, and each ratio compares two medians of the same run.
// Rows that are short and vary most from one process to the next take the rounds several `times` over.
const MIB = 2 ** 20;
const RATE = { rate: 'a second' };

const each = (file, method, names, options = {}) =>
  Object.fromEntries(names.map((name) => [name, [file, method, name, options]]));

/** A tenfold growth: the cost of one unit at the larger size, over that at the smaller. */
const growth = (title, file, method, contender, sizes, figure, unit) => {
  const [small, large] = Object.keys(sizes);
  const contenders = Object.entries(sizes).map(([name, options]) => [
    name,
    [file, method, contender, options],
  ]);
  const isRate = /rate/i.test(figure);
  const ratio = (m) => (m[large][figure] / m[small][figure]) ** (isRate ? -1 : 1);
  return {
    title,
    contenders: Object.fromEntries(contenders),
    figures: { [figure]: unit },
    ratios: [['cost of a unit', ratio, { most: 1.5 }]],
  };
};

const cronTicks = (title, window) => ({
  title,
  contenders: each('ticks', 'cost', ['CronLoop', 'croner', 'node-cron', 'cron'], { count: 1000, ...window }),
  figures: { us: 'CPU us a tick' },
  ratios: [
    [
      'best peer / CronLoop',
      (m) => Math.min(m.croner.us, m['node-cron'].us, m.cron.us) / m.CronLoop.us,
      { least: 20, aim: 100 },
    ],
  ],
});

export const plan = [
  {
    title: 'Echo of a 100-byte object, 256 in flight',
    times: 3,
    contenders: each(
      'calls',
      'echo',
      ['loopwire', 'loopwire proxy', 'birpc', 'process.send', 'capnweb', 'vscode-jsonrpc'],
      { inFlight: 256 },
    ),
    figures: RATE,
    ratios: [
      ['loopwire / birpc', (m) => m.loopwire.rate / m.birpc.rate, { least: 2, aim: 3 }],
      ['proxy / birpc', (m) => m['loopwire proxy'].rate / m.birpc.rate, { least: 1.5, aim: 2.5 }],
    ],
  },
  {
    title: 'Echo of a 100-byte object, one at a time',
    times: 3,
    contenders: {
      ...each('calls', 'echo', ['loopwire', 'loopwire proxy', 'birpc'], { inFlight: 1, timesEach: true }),
      ...each('calls', 'echo', ['bare pipes'], { inFlight: 1, timesEach: true, bytes: 1 }),
    },
    figures: { ...RATE, p50: 'p50 us', p99: 'p99 us' },
    ratios: [
      ['loopwire / birpc', (m) => m.loopwire.rate / m.birpc.rate, { least: 1 }],
      ['proxy / birpc', (m) => m['loopwire proxy'].rate / m.birpc.rate, { least: 1 }],
      ['loopwire / one byte on bare pipes', (m) => m.loopwire.rate / m['bare pipes'].rate, { aim: 0.85 }],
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
      ['loopwire / process.send', (m) => m.loopwire.rate / m['process.send advanced'].rate, { least: 1 }],
      ['loopwire / bare pipes', (m) => m.loopwire.rate / m['bare pipes'].rate, { aim: 0.85 }],
    ],
  },
  {
    title: '100,000 periodic jobs at 1 s',
    contenders: each('ticks', 'cost', ['PeriodicLoop', 'rxjs interval', 'toad-scheduler', 'setInterval'], {
      count: 100_000,
    }),
    figures: { bytes: 'heap B each', us: 'CPU us a tick' },
    ratios: [
      ['heap / rxjs interval', (m) => m.PeriodicLoop.bytes / m['rxjs interval'].bytes, { most: 1 }],
      ['CPU / rxjs interval', (m) => m.PeriodicLoop.us / m['rxjs interval'].us, { most: 1.5, aimBelow: 1 }],
      ['heap / toad-scheduler', (m) => m.PeriodicLoop.bytes / m['toad-scheduler'].bytes, { aimBelow: 1 }],
      ['CPU / toad-scheduler', (m) => m.PeriodicLoop.us / m['toad-scheduler'].us, { aimBelow: 1 }],
    ],
  },
  {
    title: '100,000 bodies that wait 1 s a round',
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
  cronTicks('1,000 cron jobs every second, with a zone', { seconds: 5 }),
  // With so few ticks V8 is still compiling for some seconds, and then it shrinks the heap, once.
  cronTicks('The same cron jobs, once the process has settled', { warmUp: 14, seconds: 10 }),
  {
    title: 'Latency with 256 in flight',
    contenders: each('calls', 'echo', ['loopwire', 'birpc'], { inFlight: 256, timesEach: true }),
    figures: { p50: 'p50 us', p99: 'p99 us' },
  },
  {
    title: 'Lateness of ticks with 100,000 jobs',
    contenders: each('ticks', 'lateness', ['PeriodicLoop', 'rxjs interval', 'setInterval'], {
      count: 100_000,
    }),
    figures: { p50: 'p50 ms', p99: 'p99 ms' },
  },
  {
    title: 'From spawn to first reply',
    contenders: each('calls', 'startUp', ['loopwire', 'birpc', 'process.send']),
    figures: { ms: 'ms' },
  },
  growth(
    'Growth: message size',
    'calls',
    'echo',
    'loopwire',
    { '5 MiB': { inFlight: 1, bytes: 5 * MIB }, '50 MiB': { inFlight: 1, bytes: 50 * MIB } },
    'mibRate',
    'MiB a second',
  ),
  {
    title: 'Growth: message size on bare pipes, for comparison',
    contenders: Object.fromEntries(
      [5, 50].map((size) => [
        `${size} MiB`,
        ['calls', 'echo', 'bare pipes', { inFlight: 1, bytes: size * MIB }],
      ]),
    ),
    figures: { mibRate: 'MiB a second' },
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
  ),
  growth(
    'Growth: loops',
    'ticks',
    'cost',
    'PeriodicLoop',
    { '100,000': { count: 100_000 }, '1,000,000': { count: 1_000_000 } },
    'us',
    'CPU us a tick',
  ),
];
