/**
 * What to give `new Worker` for a thread's built file. A worker inherits the host's flags, and under `--input-type` Node refuses a file
 * as its entry. An `execArgv` of its own would lose the flags for TLS and DNS, or fail on those for V8.
 */
export function workerEntry(name: 'worker' | 'transform-worker'): URL {
  const module = new URL(`../threads/${name}.js`, import.meta.url);
  return new URL(`data:text/javascript,${encodeURIComponent(`import ${JSON.stringify(module.href)};`)}`);
}
