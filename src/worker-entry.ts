/**
 * What to give `new Worker` for a module. A worker inherits the host's flags, and under `--input-type` Node refuses a file
 * as its entry. An `execArgv` of its own would lose the flags for TLS and DNS, or fail on those for V8.
 */
export const workerEntry = (module: URL) =>
  new URL(`data:text/javascript,${encodeURIComponent(`import ${JSON.stringify(module.href)};`)}`);
