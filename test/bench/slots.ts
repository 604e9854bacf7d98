const ZONE = 'America/New_York';
const EXPRESSION = '30 9 * * 1-5';

const finders = {
  async loopwire() {
    const schedule = new (await import('loopwire')).CronSchedule(EXPRESSION, { zone: ZONE });
    return (after) => schedule.nextMillis(after);
  },
  async croner() {
    const cron = new (await import('croner')).Cron(EXPRESSION, { timezone: ZONE });
    return (after) => cron.nextRun(new Date(after)).getTime();
  },
  async 'cron-parser'() {
    const expression = (await import('cron-parser')).CronExpressionParser.parse(EXPRESSION, { tz: ZONE });
    return (after) => (expression.reset(new Date(after)), expression.next().getTime());
  },
};

/** Finds the next slot from times scattered over one year, and checks each against a walk over luxon's days. */
export async function nextSlot(name) {
  const { DateTime } = await import('luxon');
  const first = DateTime.fromISO('2026-01-01T09:30', { zone: ZONE });
  const slots = Array.from({ length: 380 }, (_, days) => first.plus({ days }))
    .filter((day) => day.weekday <= 5)
    .map((day) => day.toMillis());
  const times = Array.from(
    { length: 500 },
    (_, index) => first.toMillis() + ((index * 7919_000_000) % 31_500_000_000),
  );
  const expected = times.map((time) => slots.find((slot) => slot > time));
  const next = await finders[name]();

  const runFor = (ms) => {
    const began = performance.now();
    let count = 0;
    for (; performance.now() - began < ms; count += times.length) {
      for (let index = 0; index < times.length; index++) {
        if (next(times[index]) !== expected[index]) throw new Error(`${name} gave a wrong slot`);
      }
    }
    return count / ((performance.now() - began) / 1000);
  };
  runFor(300);
  return { rate: runFor(700) };
}
