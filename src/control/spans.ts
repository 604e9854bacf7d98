/** The units in which spans are shown to people, largest first. */
export const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
  ['s', 1000],
] as const;

/** A span as `reschedule` takes it, such as `1h 30m`. */
export function exactSpan(ms: number): string {
  const parts: string[] = [];
  for (const [unit, size] of UNITS) {
    if (ms >= size) parts.push(`${Math.floor(ms / size)}${unit}`);
    ms %= size;
  }
  if (ms > 0 || parts.length === 0) parts.push(`${Number(ms.toFixed(3))}ms`);
  return parts.join(' ');
}
