import { setTimeout as sleep } from 'node:timers/promises';
import { percentile } from './statistics.js';

const ZONE = 'America/New_York';
const EVERY_SECOND = '* * * * * *';

/** Each gives a function that starts one job, which calls `tick` every second. */
const starters = {
  async PeriodicLoop() {
    const { PeriodicLoop } = await import('loopwire');
    return (tick) => started(new PeriodicLoop(tick, 'job', 1000, { immediate: false }));
  },
  async 'rxjs interval'() {
    const { interval } = await import('rxjs');
    return (tick) => interval(1000).subscribe(tick);
  },
  async 'toad-scheduler'() {
    const { SimpleIntervalJob, Task, ToadScheduler } = await import('toad-scheduler');
    const scheduler = new ToadScheduler();
    return (tick) => {
      const job = new SimpleIntervalJob({ seconds: 1 }, new Task('job', tick));
      scheduler.addSimpleIntervalJob(job);
      return job;
    };
  },
  setInterval: () => (tick) => setInterval(tick, 1000),

  async 'waitSignal(pause)'() {
    const { ResumableSignalLoop } = await import('loopwire');
    class Job extends ResumableSignalLoop {
      tick;
      async loop() {
        for (;;) {
          await this.waitSignal(this.pause(1000));
          this.tick();
        }
      }
    }
    return (tick) => started(Object.assign(new Job(), { tick }));
  },
  'while with an AbortSignal': () => async (tick) => {
    const { signal } = new AbortController();
    for (;;) {
      await sleep(1000, undefined, { signal });
      tick();
    }
  },
  'while without': () => async (tick) => {
    for (;;) {
      await sleep(1000);
      tick();
    }
  },

  async CronLoop() {
    const { CronLoop } = await import('loopwire');
    return (tick) => started(new CronLoop(tick, 'job', EVERY_SECOND, { zone: ZONE }));
  },
  async croner() {
    const { Cron } = await import('croner');
    return (tick) => new Cron(EVERY_SECOND, { timezone: ZONE }, tick);
  },
  async 'node-cron'() {
    const { schedule } = await import('node-cron');
    return (tick) => schedule(EVERY_SECOND, tick, { timezone: ZONE });
  },
  async cron() {
    const { CronJob } = await import('cron');
    return (tick) => CronJob.from({ cronTime: EVERY_SECOND, timeZone: ZONE, onTick: tick, start: true });
  },
};

const started = (loop) => (loop.start(), loop);
const heap = () => (globalThis.gc(), globalThis.gc(), process.memoryUsage().heapUsed);

/**
 * The heap for each of `count` jobs, and the process's CPU time for each tick. Of several `spans` of that many
 * seconds, the dearest is left out.
 */
export async function cost(name, { count, seconds = 4, warmUp = 1, spans = 1 }) {
  const start = await starters[name]();
  let ticks = 0;
  const tick = () => void ticks++;
  const jobs = Array(count).fill(null);
  const before = heap();
  for (let index = 0; index < count; index++) jobs[index] = start(tick);
  await sleep(1500);
  const bytes = (heap() - before) / jobs.length;
  await sleep(warmUp * 1000);

  const measured = [];
  while (measured.length < spans) {
    const [ticksBefore, cpuBefore] = [ticks, process.cpuUsage()];
    await sleep(seconds * 1000);
    const { user, system } = process.cpuUsage(cpuBefore);
    if (ticks - ticksBefore < count) throw new Error(`${name} ticked only ${ticks - ticksBefore} times`);
    measured.push({ us: user + system, ticks: ticks - ticksBefore });
  }
  if (spans > 1) measured.sort((a, b) => a.us / a.ticks - b.us / b.ticks).pop();
  const total = (figure) => measured.reduce((sum, span) => sum + span[figure], 0);
  return { bytes, us: total('us') / total('ticks'), kept: jobs.length };
}

/** By how much the time between two ticks of one job exceeds a second, for every hundredth job. */
export async function lateness(name, { count }) {
  const start = await starters[name]();
  const late = [];
  const timed = (last?) => () => {
    const now = performance.now();
    if (last) late.push(now - last - 1000);
    last = now;
  };
  const idle = () => {};
  for (let index = 0; index < count; index++) start(index % 100 === 0 ? timed() : idle);
  await sleep(2500);
  late.length = 0;
  await sleep(3000);
  return { p50: percentile(late, 50), p99: percentile(late, 99) };
}
