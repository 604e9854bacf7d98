const MAX_REMEMBERED = 4096;
const given = new Set<string>();

/** Prints a warning, unless it has been printed before. In Node it is a process warning with this `code`. */
export function warnOnce(code: string, message: string): void {
  if (given.has(message)) return;
  if (given.size >= MAX_REMEMBERED) given.clear();
  given.add(message);
  if (globalThis.process?.emitWarning) globalThis.process.emitWarning(message, { code });
  else console.warn('%s', message);
}
