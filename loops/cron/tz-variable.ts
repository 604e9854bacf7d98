// Node understands the TZ variable only if it holds a zone's name or a fixed offset. Given the path of a zone file it
// ignores daylight saving, and given a rule with daylight saving it uses UTC.
import { show } from '../support/errors.js';
import { warnOnce } from './warn-once.js';

/** The TZ variable without its optional colon. It is empty if there is none, as in a browser. */
export function tzVariable(): string {
  try {
    return (globalThis.process?.env?.TZ ?? '').replace(/^:/, '');
  } catch {
    // Deno throws if the program may not read its environment.
    return '';
  }
}

/** The name of the zone whose file `path` is or links to, if it lies in a folder of zone files. */
export function zoneNameOfFile(path: string): string | undefined {
  try {
    const file = globalThis.process.getBuiltinModule('node:fs').realpathSync(path);
    return /\/zoneinfo[^/]{0,16}\/(?:posix\/|right\/)?(.+)$/.exec(file)?.[1];
  } catch {
    return undefined;
  }
}

/** Whether the variable is a rule without daylight saving, such as `JST-9`, which `Date` has understood. */
export function isFixedRuleInForce(variable: string): boolean {
  const [, sign, hours, minutes = 0] =
    /^(?:[a-z]{3,}|<[^>]+>)([+-]?)(\d\d?)(?::(\d\d))?$/i.exec(variable) ?? [];
  return (sign === '-' ? -1 : 1) * (Number(hours) * 60 + Number(minutes)) === new Date().getTimezoneOffset();
}

export function warnOfUnknownZone(variable: string, used: string): void {
  warnOnce(
    'LOOPWIRE_UNKNOWN_ZONE',
    `Cannot tell which time zone TZ=${show(variable)} stands for, so cron schedules use ${used}. ` +
      `Give them the zone option, such as zone: 'Europe/Berlin', or set TZ to such a name.`,
  );
}
