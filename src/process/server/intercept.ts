type Method = (...args: unknown[]) => unknown;

/**
 * Sends the calls of one object's method through `interceptor`, which may change the arguments or leave the call out.
 * Returns the function that ends that. Node's servers have no other public way to keep a request from their
 * listeners, or to learn which headers an answer has.
 */
export function intercept<T extends object>(
  target: T,
  name: keyof T & string,
  interceptor: (args: unknown[], proceed: () => unknown) => unknown,
): () => void {
  const methods = target as Record<string, Method>;
  const own = Object.hasOwn(target, name) ? methods[name] : undefined;
  let isActive = true;
  const replacement: Method = (...args) => {
    // Express gives each answer another prototype, so an inherited method is looked up only now.
    const method = own ?? (Object.getPrototypeOf(target) as typeof methods)[name]!;
    const proceed = (): unknown => method.apply(target, args);
    return isActive ? interceptor(args, proceed) : proceed();
  };
  methods[name] = replacement;
  return () => {
    isActive = false;
    // A tracing library may have wrapped the method meanwhile.
    if (methods[name] !== replacement) return;
    if (own) methods[name] = own;
    else delete methods[name];
  };
}
