/** Calls and streams run for the first span before they are counted, and are then counted for the second. */
export const WARM_UP_MS = 700;
export const MEASURE_MS = 1500;

/** With a six-digit id and the user 'ada', the object is 100 bytes of JSON. */
export const TEXT = 'x'.repeat(64);

/** How fast `count()` grows in a second, once warmed up. */
export async function rateOf(count) {
  const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  await sleep(WARM_UP_MS);
  const [before, began] = [count(), performance.now()];
  await sleep(MEASURE_MS);
  return (count() - before) / ((performance.now() - began) / 1000);
}
