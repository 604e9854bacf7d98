// A slow and plain model of Debian cron that shares no code with the library.
const MINUTE = 60_000;
const DAY = 86_400_000;
const HOURS = [...Array(24).keys()];

/** A seeded source of whole numbers from `low` to `high`. */
export function seeded(seed) {
  return (low, high) => {
    seed = (Math.imul(seed, 1664525) + 1013904223) >>> 0;
    return low + Math.floor((seed / 2 ** 32) * (high - low + 1));
  };
}

/** Runs `body` with the process in a zone, so that Date's local fields are that zone's. */
export function inZone(zone, body) {
  const before = process.env.TZ;
  process.env.TZ = zone;
  try {
    return body();
  } finally {
    if (before === undefined) delete process.env.TZ;
    else process.env.TZ = before;
  }
}

const offsetAt = (time) => -new Date(time).getTimezoneOffset() * MINUTE;

/** The hours in which the process's zone changes its offset during some years. */
export function changesIn(firstYear, lastYear) {
  const changes = [];
  for (let day = Date.UTC(firstYear, 0); day < Date.UTC(lastYear + 1, 0); day += DAY) {
    if (offsetAt(day) === offsetAt(day + DAY)) continue;
    let time = day;
    while (offsetAt(time) === offsetAt(day)) time += 60 * MINUTE;
    changes.push(time);
  }
  return changes;
}

/** A random field: its text, and a test of a value. It favours the values in `near`. */
export function randomField(random, min, max, near = []) {
  const value = () =>
    near.length > 0 && random(0, 2) > 0 ? near[random(0, near.length - 1)] : random(min, max);
  const [a, b, step] = [value(), value(), random(1, Math.min(max, 20))];
  const size = max - min + 1;
  const fromA = (n) => (n - a + size) % size;
  const kinds = [
    { text: '*', has: () => true },
    { text: `*/${step}`, has: (n) => (n - min) % step === 0 },
    { text: `${a}`, has: (n) => n === a },
    { text: `${a},${b}`, has: (n) => n === a || n === b },
    { text: `${a}-${b}`, has: (n) => fromA(n) <= fromA(b) },
    { text: `${a}-${b}/${step}`, has: (n) => fromA(n) <= fromA(b) && fromA(n) % step === 0 },
  ];
  return kinds[random(0, kinds.length - 1)];
}

/** The slots in (from, to] in the process's zone, found by waking at every real minute as the daemon does. */
export function walk([minute, hour, day, month, weekday], from, to) {
  const wild = minute.text[0] === '*' || hour.text[0] === '*' || HOURS.every(hour.has);
  const both = day.text[0] === '*' || weekday.text[0] === '*';
  const matches = (wall) => {
    const date = new Date(wall);
    if (!minute.has(date.getUTCMinutes()) || !hour.has(date.getUTCHours())) return false;
    const days = [day.has(date.getUTCDate()), weekday.has(date.getUTCDay())];
    return month.has(date.getUTCMonth() + 1) && (both ? days[0] && days[1] : days[0] || days[1]);
  };

  const slots = [];
  let time = Math.floor(from / MINUTE) * MINUTE - 240 * MINUTE;
  let latest = time + offsetAt(time);
  for (time += MINUTE; time <= to; time += MINUTE) {
    const wall = time + offsetAt(time);
    if (wild || Math.abs(wall - MINUTE - latest) >= 180 * MINUTE) latest = wall - MINUTE;
    let due = false;
    while (latest < wall) due = matches((latest += MINUTE)) || due;
    if (due && time > from) slots.push({ time, shifted: !matches(wall) });
  }
  return slots;
}
