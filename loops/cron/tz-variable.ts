// Node understands the TZ variable only if it holds a zone's name or a fixed offset. Given the path of a zone file it
// ignores daylight saving, and given a rule with daylight saving it uses UTC.
import { show } from '../support/errors.js';
import { warnOnce } from '../support/warn-once.js';

/** The start of a rule such as `CET-1CEST,M3.5.0,M10.5.0/3`. */
const STANDARD_TIME = /^(?:[a-z]{3,}|<[^>]+>)([+-]?)(\d\d?)(?::(\d\d))?/i;

/** The TZ variable without its optional colon. It is empty if there is none, as in a browser. */
export function tzVariable(): string {
  try {
    return (globalThis.process?.env?.TZ ?? '').replace(/^:/, '');
  } catch {
    // Deno throws if the program may not read its environment.
    return '';
  }
}

/** The name and the standard offset of the zone file that `path` is or links to, if it lies in a folder of such files. */
export function readZoneFile(path: string): { name: string; offset: number } | undefined {
  try {
    const fs = globalThis.process.getBuiltinModule('node:fs');
    const name = /\/zoneinfo[^/]{0,16}\/(?:posix\/|right\/)?(.+)$/.exec(fs.realpathSync(path))?.[1];
    if (name === undefined) return undefined;
    // The last line of a zone file is its present rule.
    return { name, offset: standardOffsetOf(fs.readFileSync(path, 'latin1').split('\n').at(-2) ?? '') };
  } catch {
    return undefined;
  }
}

/** Whether the variable is a rule without daylight saving, such as `JST-9`, which `Date` has understood. */
export function isFixedRuleInForce(variable: string): boolean {
  return (
    variable.replace(STANDARD_TIME, '') === '' &&
    standardOffsetOf(variable) === -new Date().getTimezoneOffset()
  );
}

export function warnOfUnknownZone(variable: string, used: string): void {
  warnOnce(
    'LOOPWIRE_UNKNOWN_ZONE',
    `Cannot tell which time zone TZ=${show(variable)} stands for, so cron schedules use ${used}. ` +
      `Give them the zone option, such as zone: 'Europe/Berlin', or set TZ to such a name.`,
  );
}

/** In minutes east of Greenwich, though a rule counts westward. NaN if the text is no rule. */
function standardOffsetOf(rule: string): number {
  const [, sign, hours, minutes = 0] = STANDARD_TIME.exec(rule) ?? [];
  return (sign === '-' ? 1 : -1) * (Number(hours) * 60 + Number(minutes));
}
