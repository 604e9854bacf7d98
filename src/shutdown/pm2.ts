// pm2 loads the program into a script of its own, which has handlers and keeps a channel to the daemon open.

/** Its handler of uncaught errors has one name for each of its modes, and exits at once unless there is another. */
export function isPm2Handler({ name }: { name: string }): boolean {
  return 'pm_id' in process.env && (name === 'uncaughtListener' || name === 'bound onUncaughtException');
}

/** The environment alone does not tell, since the program's children inherit it. */
export function isUnderPm2(): boolean {
  return process.listeners('uncaughtException').some(isPm2Handler);
}
