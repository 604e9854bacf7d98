// Lists that are replaced, never changed. They mostly hold one item, and `push` would make room for seventeen.

export const NONE: readonly never[] = [];

export function added<T>(list: readonly T[], item: T): readonly T[] {
  return list.length === 0 ? [item] : [...list, item];
}

export function without<T>(list: readonly T[], item: T): readonly T[] {
  return list.length === 1 && list[0] === item ? NONE : list.filter((other) => other !== item);
}
