// One measurement in a fresh process. Prints its figures as the last line of JSON.
const [file, method, contender, options] = JSON.parse(process.argv[2]);
try {
  console.log(JSON.stringify(await (await import(`./${file}.js`))[method](contender, options)));
} catch (error) {
  // The tests' harness, which some measurements load, would keep an uncaught error to itself.
  console.error(error);
  process.exitCode = 1;
}
process.exit();
