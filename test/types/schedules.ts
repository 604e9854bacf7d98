// Compiled by `npm run check:docs`, and never run. Each expected error is a mistake that the types must catch.
import { CronLoop, GenericLoop, type LoopCallback, OneTimeLoop, PeriodicLoop, type Run } from 'loopwire';

// A checkpoint's type comes from the callback or from a type argument.
const resume = (_: unknown, run: Run<{ page: number }>) =>
  run.save({ page: (run.checkpoint?.page ?? 0) + 1 });
const typed: CronLoop = new CronLoop(resume, 'job', '@daily');
new OneTimeLoop(resume, 'job', new Date());
new GenericLoop<number>((_, run) => run.checkpoint ?? 0, 'job');
new PeriodicLoop<number>((_, run) => run.save(undefined), 'job', '1h');
// @ts-expect-error -- not a number
new PeriodicLoop<number>((_, run) => run.save('1'), 'job', '1h');
// @ts-expect-error -- there may be none yet
new PeriodicLoop<number>((_, run) => run.checkpoint + 1, 'job', '1h');

// Without a type it is unknown, and anything can be saved.
const untyped: LoopCallback<CronLoop> = (_, run) => run.save([run.checkpoint]);
new CronLoop(untyped, 'job', '@daily');
// @ts-expect-error -- unknown
new CronLoop((_, run) => run.checkpoint.page, 'job', '@daily');

class Report extends CronLoop {}
new Report(untyped, 'job', '@daily').reschedule('0 0 9 ? * 2', { dialect: 'quartz' });
// @ts-expect-error -- no such dialect
typed.reschedule('@daily', { dialect: 'jenkins' });
// @ts-expect-error -- it has no slots
new GenericLoop(() => 0, 'job', { maxRepeats: 1 });
