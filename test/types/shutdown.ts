// Compiled by `npm run check:docs`, and never run. Each expected error is a mistake that the types must catch.
import { type Loop, runUntilShutdown, type ShutdownCause, type ShutdownOptions } from 'loopwire';

export async function causes(loop: Loop, options: ShutdownOptions) {
  const usual: ShutdownCause[] = [await runUntilShutdown(loop), await runUntilShutdown(loop, options)];
  usual.push({} as Awaited<ReturnType<typeof runUntilShutdown>>);

  const cause = await runUntilShutdown(loop, { signals: ['SIGTERM', 'SIGUSR2'], grace: '8s' });
  const listed: 'SIGTERM' | 'SIGUSR2' | 'parent' | 'ended' = cause;
  // @ts-expect-error SIGUSR2 is none of the usual causes.
  usual.push(listed);
  // @ts-expect-error There is no such signal.
  await runUntilShutdown(loop, { signals: ['TERM'] });
}
