// Prints how many milliseconds it takes to import the given entry. The clock is read once first, since that loads it.
performance.now();
const began = performance.now();
await import(process.argv[2]);
console.log(String(performance.now() - began));
