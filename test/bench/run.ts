// npm run bench -- [WORD...] [--rounds 5]. Words keep the benchmarks whose titles hold one of them.
import { execFileSync } from 'node:child_process';
import { cpus } from 'node:os';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { plan } from './plan.js';
import { percentile } from './statistics.js';

const MEASURE = fileURLToPath(new URL('measure.js', import.meta.url));
const { values, positionals: words } = parseArgs({
  options: { rounds: { type: 'string', default: '5' } },
  allowPositionals: true,
});
const rounds = Number(values.rounds);
const chosen = plan.filter(
  ({ title }) => words.length === 0 || words.some((word) => title.toLowerCase().includes(word.toLowerCase())),
);
if (chosen.length === 0 || !(rounds >= 1)) {
  console.error(
    `Usage: npm run bench -- [WORD...] [--rounds 5]\n${plan.map(({ title }) => `  ${title}`).join('\n')}`,
  );
  process.exit(2);
}

const show = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });

function measure(job) {
  const output = execFileSync(process.execPath, ['--expose-gc', MEASURE, JSON.stringify(job)], {
    encoding: 'utf8',
    stdio: 'pipe',
    maxBuffer: 2 ** 28,
  });
  return JSON.parse(output.trim().split('\n').at(-1));
}

function judge(ratio, { least, most, aim, aimBelow }: Record<string, number>) {
  const isMissed = ratio < least || ratio > most;
  if (isMissed) process.exitCode = 1;
  const notes = [];
  if (least ?? most)
    notes.push(`must be ${least ? `at least ${least}` : `at most ${most}`}: ${isMissed ? 'MISSED' : 'met'}`);
  if (aim ?? aimBelow)
    notes.push(`aim ${aim ?? `below ${aimBelow}`}: ${ratio >= aim || ratio < aimBelow ? 'met' : 'not met'}`);
  return notes.join('; ');
}

console.log(
  `Node ${process.version}, ${cpus().length} x ${cpus()[0].model}. Medians of ${rounds} interleaved rounds (lowest-highest).`,
);
for (const { title, contenders, figures, ratios = [], times = 1 } of chosen as any) {
  const names = Object.keys(contenders);
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds * times; round++) {
    // Each round begins with another contender, so that none always follows the same one.
    for (const place of names.keys()) {
      const name = names[(place + round) % names.length];
      results[name].push(measure(contenders[name]));
    }
  }

  console.log(`\n${title}${times > 1 ? ` (${rounds * times} rounds)` : ''}`);
  const medians = {};
  for (const name of names) {
    medians[name] = {};
    const cells = Object.entries(figures).map(([figure, unit]) => {
      const samples = results[name].map((result) => result[figure]);
      medians[name][figure] = percentile(samples, 50);
      return `${show(medians[name][figure])} ${unit} (${show(Math.min(...samples))}-${show(Math.max(...samples))})`;
    });
    console.log(`  ${name.padEnd(27)}${cells.join(', ')}`);
  }
  for (const [label, compute, target] of ratios) {
    console.log(`  => ${label}: ${show(compute(medians))}x (${judge(compute(medians), target)})`);
  }
}
