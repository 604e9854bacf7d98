// `next`: the coming slots of a cron expression.
import { DateTime } from 'luxon';
import { type CronDialect, CronSchedule } from '../../loops/index.js';
import { show } from '../../loops/internal.js';
import { asUsage, type Invocation, UsageError } from './arguments.js';
import { jsonLine, paint } from './text.js';

const MAX_COUNT = 100_000;

export function next({ words, options }: Invocation): void {
  const { zone, count = '5', after } = options;
  const { dialect } = options as { dialect?: CronDialect };
  if (!/^\s*\d+\s*$/.test(count) || Number(count) < 1 || Number(count) > MAX_COUNT)
    throw new UsageError(`--count takes a whole number from 1 to ${MAX_COUNT}, not ${show(count)}.`);
  const schedule = asUsage(() => new CronSchedule(words[0]!, { zone, dialect }));
  const slots = asUsage(() => schedule.take(Number(count), readTime(after, schedule.zone)));
  if (slots.length === 0) process.stderr.write('The schedule has no more slots: its years have run out.\n');

  const shifted = (slot: DateTime): boolean => schedule.isShifted(slot.toMillis());
  const describe = (slot: DateTime): object => ({
    time: slot.toISO({ suppressMilliseconds: true }),
    zone: schedule.zone,
    shifted: shifted(slot),
  });
  const line = (slot: DateTime): string =>
    `${slot.toFormat('ccc yyyy-MM-dd HH:mm:ss ZZ', { locale: 'en-US' })} ${schedule.zone}` +
    `${shifted(slot) ? paint('yellow', '  moved by daylight saving') : ''}\n`;
  process.stdout.write(options.json ? jsonLine(slots.map(describe)) : slots.map(line).join(''));
}

/** A line of this command's output: the weekday, the time with its offset, the zone, and perhaps a note. */
const OUTPUT_LINE = /^[a-z]{3} (\S+ \S+ [+-]\d\d:\d\d) \S+(?: moved by daylight saving)?$/i;
const DATE = /(?:[a-z]{3},? )?(\d{4})[-/](\d\d?)[-/](\d\d?)/;
const CLOCK_TIME = /(\d\d?(?::\d\d){0,2}(?:[.,]\d+)?) ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?/;

/** A time with no offset is in the schedule's zone, and the first if the clocks show it twice. */
function readTime(given: string | undefined, zone: string): DateTime | undefined {
  const text = given?.trim().replace(/\s+/g, ' ').replace(OUTPUT_LINE, '$1');
  if (text === undefined || /^now$/i.test(text)) return undefined;
  const pattern = new RegExp(`^${DATE.source}(?:(?: ?T ?| )${CLOCK_TIME.source})?$`, 'i');
  const [, year, month = '', day = '', clock = '0', offset = ''] = pattern.exec(text) ?? [];
  const date = `${year}-${month.padStart(2, '0')}-${day.padStart(2, '0')}`;
  const iso = `${date}T${clock.replace(/^\d\b/, '0$&')}${offset.replace(/^(utc|z)$/i, 'Z')}`;
  const time = DateTime.fromISO(iso, { zone });
  if (time.isValid) return offset ? time : DateTime.min(time, ...time.getPossibleOffsets());
  throw new UsageError(
    `--after takes a time such as now, 2030-03-31, '2030-03-31 09:00' or 2030-03-31T09:00Z, not ${show(given)}.`,
  );
}
