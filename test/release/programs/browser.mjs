// Bundled for a browser, and run where Node's globals are missing.
import { CronSchedule, PeriodicLoop } from 'loopwire/loops';
import { DateTime } from 'luxon';
import { Observable } from 'rxjs';

const loop = new PeriodicLoop(() => {}, 'job', '1s');
console.log(new CronSchedule('0 9 * * *').next() instanceof DateTime, loop.events$ instanceof Observable);
