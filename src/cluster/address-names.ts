import { invalidArgument, show } from '../../loops/internal.js';

/** How the options end in which one driver or another takes an address. */
const ADDRESS_NAME =
  /(socket(path)?|nodes?|ur[il]s?|host(name|s)|addr(ess(es)?)?|endpoints?|servers?|cluster|connection(string)?|redis|dsn|sentinel)$/i;

/**
 * @internal Throws if `options`, which give no address that the driver knows, seem to give one under another name.
 * The driver would ignore it and dial its default address. `owner` begins the message, and `advice` ends it.
 */
export function refuseForeignAddress(options: object, owner: string, advice: string): void {
  const name = Object.keys(options).find((key) => ADDRESS_NAME.test(key));
  if (name !== undefined) throw invalidArgument(`${owner} takes no address from ${show(name)}. ${advice}`);
}
