// npm run soak -- [children] [--seconds 120] [--seed 1], or npm run soak -- cluster.
export {};

const kind = ['cluster', 'children'].find((name) => name === process.argv[2]) ?? 'everything';
await import(`./${kind}.js`);
