/** The job of every pool: keeps a core busy for `ms`, and gives that number back. */
export default function compute(ms) {
  if (ms > 0) for (const end = performance.now() + ms; performance.now() < end;);
  return ms;
}
