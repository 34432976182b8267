/**
 * Loads the bundled command with the bytecode that the build made of it. Compiling it anew would take a third of a
 * small run, and cron pays that every time. Node has a cache of its own only from 22 on, and needs a folder to write.
 */
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { Script } from 'node:vm';

/** Another Node finds none, and compiles. So does this one if V8's flags are other than in the build. */
export const bytecodePath = (chunk: string) => `${chunk}.${process.version}-${process.arch}.bytecode`;

export function compile(chunk: string): Script {
  const code = `(function (exports, require, module, __filename, __dirname) {${readFileSync(chunk, 'utf8')}\n})`;
  const bytecode = bytecodePath(chunk);
  return new Script(code, { filename: chunk, cachedData: existsSync(bytecode) ? readFileSync(bytecode) : undefined });
}

const modules = new Map<string, { exports: object }>();

/** `require`, for a chunk of the bundle. No chunk can use `import()`: the build turns each into a `require`. */
export function load(chunk: string): object {
  const loaded = modules.get(chunk);
  if (loaded) return loaded.exports;
  const module = { exports: {} };
  modules.set(chunk, module);
  const folder = dirname(chunk);
  const require = (name: string) => (name.startsWith('./') ? load(join(folder, name)) : createRequire(chunk)(name));
  try {
    compile(chunk).runInThisContext()(module.exports, require, module, chunk, folder);
  } catch (error) {
    modules.delete(chunk);
    throw error;
  }
  return module.exports;
}
