import { execFileSync } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { percentile } from './statistics.js';

const MEASURE = fileURLToPath(new URL('measure.js', import.meta.url));

const show = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });

function measure(job) {
  const output = execFileSync(process.execPath, ['--expose-gc', MEASURE, JSON.stringify(job)], {
    encoding: 'utf8',
    stdio: 'pipe',
    maxBuffer: 2 ** 28,
  });
  return JSON.parse(output.trim().split('\n').at(-1));
}

/** A ratio that is no number is a broken measurement, and counts as a miss even with no target. */
const isMissed = (ratio, { least, most }) => !Number.isFinite(ratio) || ratio < least || ratio > most;

function judge(ratio, target) {
  const { least, most, aim, aimBelow } = target;
  const notes = [];
  if (least ?? most) {
    const limit = least ? `at least ${least}` : `at most ${most}`;
    notes.push(`must be ${limit}: ${isMissed(ratio, target) ? 'MISSED' : 'met'}`);
  }
  if (aim ?? aimBelow)
    notes.push(`aim ${aim ?? `below ${aimBelow}`}: ${ratio >= aim || ratio < aimBelow ? 'met' : 'not met'}`);
  return notes.length > 0 ? ` (${notes.join('; ')})` : '';
}

/** One entry of the plan, and what has been measured of it so far. */
export class Row {
  readonly #entry;
  readonly #contenders;
  readonly #results;
  rounds = 0;
  /** How long the last round took. */
  roundMs = 0;

  constructor(entry, withOthers) {
    const ratios = (entry.ratios ?? []).map(([label, compute, target = {}]) => [label, compute, target]);
    this.#entry = { ...entry, ratios };
    this.#contenders = { ...entry.contenders, ...(withOthers && entry.others) };
    this.#results = Object.fromEntries(Object.keys(this.#contenders).map((name) => [name, []]));
  }

  get hasMiss() {
    return this.#entry.ratios.some(([, compute, target]) => isMissed(compute(this.#medians()), target));
  }

  /** How sure its least sure verdict is. It grows with the distance from the target, on either side, and with the rounds. */
  get certainty() {
    const distances = this.#entry.ratios
      .filter(([, , { least, most }]) => least ?? most)
      .map(([, compute, { least, most }]) => Math.abs(Math.log(compute(this.#medians()) / (least ?? most))));
    return Math.min(...distances) * Math.sqrt(this.rounds);
  }

  measureRound() {
    const names = Object.keys(this.#contenders);
    const began = performance.now();
    // Each round begins with another contender, so that none always follows the same one.
    for (const place of names.keys()) {
      const name = names[(place + this.rounds) % names.length];
      this.#results[name].push(measure(this.#contenders[name]));
    }
    this.rounds++;
    this.roundMs = performance.now() - began;
  }

  print() {
    const { title, figures, ratios } = this.#entry;
    const medians = this.#medians();
    console.log(`\n${title} (${this.rounds} round${this.rounds > 1 ? 's' : ''})`);
    for (const name of Object.keys(medians)) {
      const cells = Object.entries(figures).map(([figure, unit]) => {
        const samples = this.#samples(name, figure);
        return `${show(medians[name][figure])} ${unit} (${show(Math.min(...samples))}-${show(Math.max(...samples))})`;
      });
      console.log(`  ${name.padEnd(27)}${cells.join(', ')}`);
    }
    for (const [label, compute, target] of ratios)
      console.log(`  => ${label}: ${show(compute(medians))}x${judge(compute(medians), target)}`);
  }

  #samples(name, figure) {
    return this.#results[name].map((result) => result[figure]);
  }

  #medians() {
    const of = (name) =>
      Object.keys(this.#entry.figures).map((figure) => [figure, percentile(this.#samples(name, figure), 50)]);
    return Object.fromEntries(Object.keys(this.#results).map((name) => [name, Object.fromEntries(of(name))]));
  }
}
