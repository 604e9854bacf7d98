import { DateTime, type Zone } from 'luxon';
import { zoneNamed } from './zones.js';
import { invalidArgument, invalidValue, show } from '../support/errors.js';

const FORMS = `Give a Date, a DateTime, or ISO text such as '2030-01-31T09:00' or '2030-01-31T08:00:00Z'.`;
const MAX_LENGTH = 100;
/** ISO 8601, with spaces where people and databases put them, and with the suffixes of RFC 9557. */
const TIME_TEXT = new RegExp(
  // Luxon would also take a year alone, or a time of day alone as today's.
  String.raw`^(?<date>\d{4}-\d\d-\d\d|\d{8})` +
    String.raw`(?:[T ](?<clock>\d[\d:.,]*))?` +
    String.raw` ?(?<offset>Z|UTC|GMT|(?:UTC|GMT)?[+-][\d:]+)?` +
    // An abbreviation such as EST is no zone here, since people write it in summer too.
    String.raw`(?: ?\[!?(?<bracketed>[^\]=]+)\]| (?<named>UTC|[a-z]+/[\w/+-]+))?` +
    // The date is in the ISO calendar, whichever one is named for showing it.
    String.raw`(?:\[!?u-ca=[\w-]+\])?$`,
  'i',
);
/** These give the moment in UTC, and say nothing of the local offset. */
const UNIVERSAL = /^(?:Z|UTC|GMT|-00:?00)$/i;

/**
 * The moment that a user's value names, in the zone `zoneName` if that is given. Text with no offset or zone of its
 * own is read in that zone or the system's. With no offset, a time that the clocks show twice means the first.
 */
export function toInstant(value: Date | DateTime | string, zoneName: string | undefined): DateTime {
  const zone = zoneName === undefined ? undefined : toZone(zoneName);
  let time: DateTime;
  if (typeof value === 'string') time = fromText(value, zone);
  else if (DateTime.isDateTime(value)) time = value;
  else if (Object.prototype.toString.call(value) === '[object Date]') time = DateTime.fromMillis(+value);
  else throw invalidArgument(`${show(value)} is not a time. ${FORMS}`);
  if (!time.isValid) throw invalidValue(`The time is an invalid date. ${FORMS}`);
  return zone ? time.setZone(zone) : time;
}

function fromText(given: string, defaultZone: Zone | undefined): DateTime {
  const text = given.trim().replace(/\s+/g, ' ').replaceAll('\u2212', '-');
  const parts = text.length <= MAX_LENGTH ? TIME_TEXT.exec(text)?.groups : undefined;
  if (!parts) throw notATime(given);
  const { date, clock = '00:00', offset, bracketed, named = bracketed } = parts;
  const isUniversal = offset !== undefined && UNIVERSAL.test(offset);
  const offsetZone = offset === undefined ? undefined : toZone(isUniversal ? 'UTC' : offset);
  const namedZone = named === undefined ? undefined : toZone(named);

  const zone = offsetZone ?? namedZone ?? defaultZone ?? toZone('system');
  const time = DateTime.fromISO(`${date}T${clock.replace(/^\d:/, '0$&')}`, { zone });
  if (!time.isValid) throw notATime(given);
  if (!offsetZone || !namedZone) return DateTime.min(time, ...time.getPossibleOffsets());

  const local = time.setZone(namedZone);
  if (isUniversal || local.offset === time.offset) return local;
  throw invalidValue(
    `${show(given)} is ambiguous: the offset of ${namedZone.name} is then ${local.toFormat('ZZ')}. ` +
      'Leave out the offset or the zone.',
  );
}

function notATime(text: string): RangeError {
  return invalidValue(`${show(text)} is not a time. ${FORMS}`);
}

function toZone(name: string): Zone {
  if (typeof name !== 'string') throw invalidArgument(`The zone must be text, not ${show(name)}.`);
  return zoneNamed(name.trim(), (why) => {
    throw invalidValue(`The ${why}.`);
  }).luxon;
}
