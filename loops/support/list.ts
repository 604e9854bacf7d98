// Lists that are replaced and never changed. They mostly hold one item, and V8 would grow an array to seventeen
// slots on its first `push`.

export const NONE: readonly never[] = [];

export function added<T>(list: readonly T[], item: T): readonly T[] {
  return list.length === 0 ? [item] : [...list, item];
}

export function without<T>(list: readonly T[], item: T): readonly T[] {
  return list.length === 1 && list[0] === item ? NONE : list.filter((other) => other !== item);
}
