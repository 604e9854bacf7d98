import { show } from '../support/errors.js';
import { type CronText, tryReading } from './parse.js';
import type { Reading } from './read-fields.js';
import { warnOnce } from '../support/warn-once.js';

/**
 * @internal Warns if an expression that was read as unix is also valid in another dialect, and has other slots there.
 * AWS needs no check: its `?` stands in a place where unix refuses one.
 */
export function warnIfAmbiguous({ text, words }: CronText, unix: Reading): void {
  const [day, weekday] = unix.dayFields;
  if (words.length < 6 || weekday === '*' || weekday === '?') return;
  const differs = (dialect: 'quartz' | 'spring'): boolean =>
    tryReading(words, dialect)?.matcher.hasSameDays(unix.matcher) === false;

  const differences: string[] = [];
  if (differs('quartz'))
    differences.push(`with 1 as Monday, but Quartz takes 1 as Sunday (dialect: 'quartz')`);
  if (differs('spring')) differences.push(`${describeSpring(day, weekday)} (dialect: 'spring')`);
  if (differences.length === 0) return;
  warnOnce(
    'LOOPWIRE_AMBIGUOUS_CRON',
    `The cron expression ${show(text)} was read ${differences.join(', and ')}. ` +
      `Give the dialect of the tool that it comes from, or dialect: 'unix' to keep this reading without a warning.`,
  );
}

/** How Spring's reading of the day fields differs from that of unix. */
function describeSpring(day: string, weekday: string): string {
  const isEither = ![day, weekday].some((field) => /^[*?]/.test(field));
  if (isEither)
    return `as the days that match either ${show(day)} or ${show(weekday)}, but Spring needs both`;
  if (weekday.includes('*/')) return 'with the step counted from Sunday, but Spring counts it from Monday';
  return 'with Sunday as the first day of the week, but Spring has it last';
}
