export function percentile(values, percent) {
  const sorted = Float64Array.from(values).sort();
  return sorted[Math.min(Math.floor((sorted.length * percent) / 100), sorted.length - 1)];
}
