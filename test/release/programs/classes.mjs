// Prints whether loopwire hands out the very classes of the project's own luxon and RxJS, which it loads first.
import { CronSchedule, PeriodicLoop } from 'loopwire';

const slot = new CronSchedule('0 9 * * *', { zone: 'UTC' }).next();
const events = new PeriodicLoop(() => {}, 'job', '1s').events$;
Promise.all([import('luxon'), import('rxjs')]).then(([{ DateTime }, { Observable }]) =>
  console.log(slot instanceof DateTime, events instanceof Observable),
);
