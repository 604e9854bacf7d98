import { FixedOffsetZone, IANAZone, SystemZone, type Zone } from 'luxon';
import { show } from '../support/errors.js';
import type { Fail } from './fields.js';
import { Offsets } from './offsets.js';
import { isFixedRuleInForce, tzVariable, warnOfUnknownZone, readZoneFile } from './tz-variable.js';

/** A time zone, shared by all the schedules that name it. */
export interface CronZone {
  readonly name: string;
  /** The same for every alias of one zone. */
  readonly id: string;
  readonly luxon: Zone;
  readonly offsets: Offsets;
}

/** Intl takes more three-letter names than these real ones, and surprisingly: its BST is Bangladesh. */
const ABBREVIATION = /^(?!UTC|UCT|GMT|[CEMW]ET|[EHM]ST|PRC|RO[CK])[a-z]{3}$/i;
/** Such as `UTC+2`, `GMT-3:30`, `+02:00` and `+0200`. East of Greenwich is plus. */
const FIXED_OFFSET = /^(?:UTC|GMT)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?$/i;
const MAX_ZONES = 1024;
const QUARTER_MS = 91 * 86_400_000;
const zones = new Map<string, CronZone>();

/** The zone with an IANA name or a fixed offset (`UTC+2`). `system` and `local` mean the system's as it is now. */
export function zoneNamed(name: string, fail: Fail): CronZone {
  if (/^(system|local)$/i.test(name)) return systemZone();
  if (ABBREVIATION.test(name)) {
    fail(`time zone ${show(name)} is unknown or ambiguous; use an IANA name such as Europe/Berlin`);
  }
  return find(name) ?? fail(`time zone ${show(name)} is unknown; use an IANA name such as Europe/Berlin`);
}

function systemZone(): CronZone {
  const variable = tzVariable();
  const ofFile = variable.startsWith('/') ? zoneOfFile(variable) : undefined;
  if (ofFile) return ofFile;
  const luxon = SystemZone.instance;
  // A TZ variable that holds a rule or a path leaves Intl with no name, or one whose sign is turned round.
  const name = luxon.name as string | undefined;
  const named = name === undefined || /^(GMT|UTC)?[+-]/.test(name) ? undefined : find(name);
  const isUnderstood =
    variable === '' ||
    isFixedRuleInForce(variable) ||
    (named && find(variable.replace(/^(posix|right)\//, '')));
  if (!isUnderstood)
    warnOfUnknownZone(variable, named?.name ?? `the offset ${luxon.formatOffset(Date.now(), 'short')}`);
  return named ?? { name: 'system', id: 'system', luxon, offsets: new Offsets(luxon) };
}

function zoneOfFile(path: string): CronZone | undefined {
  const file = readZoneFile(path);
  const zone = file && find(file.name);
  // A container may have another zone's file mounted under this name.
  const offsets = [0, 1, 2, 3].map((quarter) => zone?.luxon.offset(Date.now() + quarter * QUARTER_MS));
  return offsets.includes(file?.offset) ? zone : undefined;
}

function find(name: string): CronZone | undefined {
  let zone = zones.get(name);
  if (!zone && (zone = create(name))) {
    if (zones.size >= MAX_ZONES) zones.clear();
    zones.set(name, zone);
  }
  return zone;
}

function create(given: string): CronZone | undefined {
  const [isFixed, sign, hours, minutes = '00'] = FIXED_OFFSET.exec(given) ?? [];
  if (isFixed ?? /^UTC$/i.test(given)) {
    const luxon = FixedOffsetZone.parseSpecifier(isFixed ? `UTC${sign}${hours}:${minutes}` : given);
    return { name: luxon.name, id: luxon.name, luxon, offsets: new Offsets(luxon) };
  }
  let id: string;
  try {
    id = new Intl.DateTimeFormat('en-US', { timeZone: given }).resolvedOptions().timeZone;
  } catch {
    return undefined;
  }
  // Intl mends the case, but also turns current names into old ones, such as Kyiv into Kiev.
  const name = id.toLowerCase() === given.toLowerCase() ? id : given;
  const luxon = IANAZone.create(name);
  return { name, id, luxon, offsets: new Offsets(luxon) };
}
