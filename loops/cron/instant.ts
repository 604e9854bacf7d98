import { DateTime, type Zone } from 'luxon';
import { zoneNamed } from './zones.js';
import { invalidArgument, invalidValue, show } from '../support/errors.js';

const FORMS = `Give a Date, a DateTime, or ISO text such as '2030-01-31T09:00' or '2030-01-31T08:00:00Z'.`;
/** Luxon would also take a year alone, or a time of day alone as today's. */
const WHOLE_DATE = /^(?:\d{4}-\d\d-\d\d|\d{8})(?:T|$)/;
const OFFSET = /T.*[Z+-]/;
const MAX_LENGTH = 100;

/**
 * The moment that a user's value names, in the zone `zoneName` if that is given. Text without an offset is read in
 * that zone or the system's, and means the first occurrence if the clocks show that time twice.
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

function fromText(given: string, zone: Zone | undefined): DateTime {
  const iso = given.trim().toUpperCase().replace(' ', 'T');
  if (iso.length <= MAX_LENGTH && WHOLE_DATE.test(iso)) {
    const hasOffset = OFFSET.test(iso);
    const time = DateTime.fromISO(iso, hasOffset ? { setZone: true } : { zone: zone ?? toZone('system') });
    if (time.isValid) return DateTime.min(time, ...time.getPossibleOffsets());
  }
  throw invalidValue(`${show(given)} is not a time. ${FORMS}`);
}

function toZone(name: string): Zone {
  if (typeof name !== 'string') throw invalidArgument(`The zone must be text, not ${show(name)}.`);
  return zoneNamed(name.trim(), (why) => {
    throw invalidValue(`The ${why}.`);
  }).luxon;
}
