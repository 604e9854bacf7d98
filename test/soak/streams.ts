// Streams in both directions. Each function that calls gives the call's id back if all went as it should.
import { delay } from 'loopwire';

/** How many producers in this process have begun and have not run their `finally`. */
export const producers = { running: 0 };

async function* numbers(id, count) {
  producers.running++;
  try {
    for (let number = 0; number < count; number++) {
      if (number % 500 === 250) await delay(1);
      yield { id, number, padding: 'é'.repeat(id % 11 === 0 ? 1000 : 0) };
    }
  } finally {
    producers.running--;
  }
}

/** Most streams are short, and some are longer than a window. */
const lengthOf = (id) => (id % 13 === 0 ? 2500 : id % 20);

export function serveStreams(target) {
  target.onRequest('rows', ({ id, count }) => numbers(id, count));
  target.onRequest('sum', async (items) => {
    let [count, isInOrder] = [0, true];
    for await (const { number } of items) isInOrder &&= number === count++;
    return { count, isInOrder };
  });
}

/** Some consumers leave early, and some dawdle. */
export async function download(source, id) {
  const count = lengthOf(id);
  let seen = 0;
  for await (const row of source.stream('rows', { id, count })) {
    if (row.id !== id || row.number !== seen++) return `row ${row.number} of ${row.id}`;
    if (id % 3 === 0 && seen === 5) return id;
    if (id % 4 === 0 && seen === 2) await delay(20);
  }
  return seen === count ? id : `only ${seen} of ${count} rows`;
}

export async function upload(target, id) {
  const { count, isInOrder } = await target.request('sum', numbers(id, lengthOf(id)));
  return isInOrder && count === lengthOf(id) ? id : `${count} items, in order: ${isInOrder}`;
}
