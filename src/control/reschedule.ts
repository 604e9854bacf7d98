// `reschedule` for the command. It refuses two things that the loops take, since typed text is more often a slip.
import { type CronLoop, CronSchedule, type PeriodicLoop } from '../../loops/index.js';
import { CLOCK, invalidValue, messageOf, show, toLength } from '../../loops/internal.js';

type CronOptions = NonNullable<Parameters<CronLoop['reschedule']>[1]>;

/** An expression whose years have passed is refused, because it would end the loop. */
export function rescheduleCron(loop: CronLoop, expression: string, options: CronOptions): void {
  const { zone, dialect = loop.schedule.dialect } = options;
  let schedule: CronSchedule | undefined;
  try {
    schedule = new CronSchedule(expression, { zone, dialect });
  } catch {
    // The loop decides whether the text is valid. It may read it in another dialect than its present expression.
  }
  schedule?.nextMillis(loop[CLOCK].now());
  loop.reschedule(expression, options);
}

/** A bare number is refused, because someone who means 30 seconds would get a run every 30 milliseconds. */
export function reschedulePeriodic(loop: PeriodicLoop, interval: string, options: object): void {
  const periodic = `${show(loop.toString())} is a periodic loop`;
  if (Object.keys(options).length > 0) throw invalidValue(`${periodic}, which has no zone or dialect.`);
  const number = Number(interval);
  if (Number.isFinite(number))
    throw invalidValue(`The interval needs a unit, as in ${number || 30}s or ${number || 30}m.`);
  let intervalMs: number;
  try {
    intervalMs = toLength(interval, 'The interval');
  } catch (error) {
    throw invalidValue(`${periodic}, so it takes a span such as 5m. ${messageOf(error)}`);
  }
  loop.reschedule(intervalMs);
}
