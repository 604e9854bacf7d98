// Looks ahead in one schedule, then runs two slots of another.
import { CronLoop, CronSchedule } from 'loopwire';

const zone = 'Europe/Berlin';

for (const slot of new CronSchedule('0 9 * * MON-FRI', { zone }).take(3)) {
  console.log(`a weekday report would run on ${slot.toFormat('cccc d LLLL, HH:mm ZZZZ')}`);
}

const everySecond = new CronLoop(
  (_, run) => {
    console.log(`ran the slot ${run.scheduledAt.toFormat('HH:mm:ss')}`);
    // Returning true ends the loop.
    return run.count === 2;
  },
  'every second',
  '* * * * * *',
  { zone },
);

everySecond.start();
await everySecond.join();
