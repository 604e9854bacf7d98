// Runs the main rows, or with --all every row and contender. Words keep the rows whose titles hold one
// of them. Each row gets a few rounds, and the time that is left goes to those whose verdicts are least sure.
import { cpus } from 'node:os';
import { parseArgs } from 'node:util';
import { plan } from './plan.js';
import { Row } from './row.js';

/** No further round begins if it would end later than this. */
const DEADLINE_MS = 9.25 * 60_000;
const MAX_ROUNDS = 15;
/** A row needs no more rounds at this certainty: 1.65 times its target after one round, 1.33 after three, 1.18 after nine. */
const SURE = 0.5;

function readArguments() {
  try {
    const { values, positionals: words } = parseArgs({
      options: { all: { type: 'boolean' }, rounds: { type: 'string' } },
      allowPositionals: true,
    });
    const isChosen = ({ title, isExtra }: any) =>
      words.length === 0
        ? values.all || !isExtra
        : words.some((word) => title.toLowerCase().includes(word.toLowerCase()));
    const rounds = values.rounds === undefined ? undefined : Number(values.rounds);
    if (rounds !== undefined && !(Number.isInteger(rounds) && rounds >= 1))
      throw new Error('The rounds must be a whole number, 1 or more.');
    if (!plan.some(isChosen)) throw new Error('No row has such a title.');
    return { entries: plan.filter(isChosen), isAll: values.all === true, rounds };
  } catch (error) {
    const titles = plan.map(({ title }) => `  ${title}`).join('\n');
    console.error(`${error.message}\nUsage: npm run bench -- [WORD...] [--all] [--rounds N]\n${titles}`);
    process.exit(2);
  }
}

const { entries, isAll, rounds } = readArguments();
const deadline = isAll ? Infinity : DEADLINE_MS;
/** One round can be several times off, as when V8 compiles or shrinks its heap during it. */
const hasLoneMiss = (row) => row.hasMiss && row.rounds === 1;
const isUnsure = (row) =>
  rounds === undefined && (hasLoneMiss(row) || row.certainty < SURE) && row.rounds < MAX_ROUNDS;

function finish(row) {
  row.print();
  if (row.hasMiss) process.exitCode = 1;
}

console.log(
  `Node ${process.version}, ${cpus().length} x ${cpus()[0].model}. Medians of interleaved rounds (lowest-highest).`,
  '\nRows that are near their targets get more rounds, and come last.',
);
const unsure = [];
for (const entry of entries as any) {
  const row = new Row(entry, isAll);
  while (row.rounds < (rounds ?? Math.max(entry.firstRounds ?? 3, isAll ? 5 : 1))) row.measureRound();
  if (isUnsure(row)) unsure.push(row);
  else finish(row);
}

for (;;) {
  // Two rounds at a time, since the median of an odd number is one of the measurements.
  const candidates = unsure.filter((row) => isUnsure(row) && performance.now() + 2 * row.roundMs < deadline);
  // A row that is right at its target would never be sure, so the time that it has had counts against it too.
  const priority = (row) =>
    hasLoneMiss(row) ? 0 : (row.certainty + SURE) * row.rounds * Math.sqrt(row.roundMs);
  const [next] = candidates.sort((a, b) => priority(a) - priority(b));
  if (!next) break;
  next.measureRound();
  next.measureRound();
}
unsure.forEach(finish);
console.log(`\nIt took ${(performance.now() / 60_000).toFixed(1)} minutes.`);
