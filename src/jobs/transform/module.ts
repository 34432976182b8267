/** Loads a user's module, on a worker thread. */
import { spawnSync } from 'node:child_process';
import { readFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compileFunction, constants } from 'node:vm';
import { decodeText } from '../../common/text-file.js';
import type { Context, Init, Migrations, ResolveConflict, Shard, Transform } from '../../transform.js';
import type { ModuleRules } from '../job.js';

export interface UserModule {
  readonly init?: Init<unknown>;
  readonly transform?: Transform;
  readonly resolveConflict?: ResolveConflict;
  readonly shard?: Shard;
  readonly migrations?: Migrations;
}

const NAMES = ['init', 'transform', 'resolveConflict', 'shard', 'migrations'] as const;

/** An ES module, a CommonJS one, or a plain script that only declares its functions. */
export async function loadModule(rules: ModuleRules, types: Context['types']): Promise<UserModule> {
  const { path, script } = rules;
  const bytes = script === undefined ? await readFile(path) : Buffer.from(script);
  const text = decodeText(bytes);
  const isModule = path.endsWith('.mjs') || /^\s*(export\b|import\s*[\w{*'"])/m.test(text);
  // Node reads a file only as UTF-8.
  const isReadable = script === undefined && !bytes.includes(0);
  const url = isReadable ? pathToFileURL(path).href : `data:text/javascript,${encodeURIComponent(text)}`;
  const found: Record<string, unknown> = isModule ? await importModule(url, text, path) : runScript(text, path, types);
  const main = found.default;
  const loaded = { ...(typeof main === 'function' ? { transform: main } : (main as object)), ...found };
  check(loaded, rules);
  return loaded as UserModule;
}

async function importModule(url: string, text: string, filename: string): Promise<Record<string, unknown>> {
  try {
    return await import(url);
  } catch (error) {
    if (error instanceof SyntaxError) {
      // Node tells the line of a module's syntax error only when it dies of it.
      const { stderr } = spawnSync(process.execPath, ['--check', '--input-type=module'], { input: text });
      const line = /^\[stdin\]:(\d+)/m.exec(String(stderr))?.[1];
      if (line) error.stack = `${filename}:${line}\n${error.stack}`;
    }
    throw error;
  }
}

function runScript(text: string, filename: string, types: Context['types']): Record<string, unknown> {
  const declared = NAMES.map((name) => `...(typeof ${name} !== 'undefined' && { ${name} })`).join(', ');
  const module = { exports: {} };
  const scope = {
    ...types,
    module,
    exports: module.exports,
    require: createRequire(filename),
    __dirname: dirname(filename),
  };
  const options = {
    filename,
    contextExtensions: [scope],
    importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER,
  };
  // Alone first, so that a syntax error is not blamed on what is added.
  compileFunction(text, [], options);
  return { ...compileFunction(`${text}\n;return { ${declared} };`, [], options)(), default: module.exports };
}

function check(loaded: Record<string, unknown>, { targetVersion, resolvesConflicts, routes }: ModuleRules): void {
  const { transform, resolveConflict, migrations } = loaded;
  const other = NAMES.find((name) => name !== 'migrations' && !['undefined', 'function'].includes(typeof loaded[name]));
  if (other) throw new Error(`its ${other} is not a function`);
  if (resolvesConflicts && !resolveConflict)
    throw new Error('it has no function resolveConflict, which conflictResolution: custom needs');
  if (routes && !loaded.shard) throw new Error('it has no function shard, which shards without a shardColumn need');
  if (!transform && !migrations && !resolvesConflicts && !routes) throw new Error('it has no function transform');
  if (targetVersion === undefined) {
    if (migrations && !transform && !resolvesConflicts)
      throw new Error('it has migrations, and the job no targetVersion');
    return;
  }
  const steps = Object.entries(migrations ?? {});
  const [odd] = steps.find(([name, step]) => !/^\d+-\d+$/.test(name) || typeof step !== 'function') ?? [];
  if (odd) throw new Error(`its migration "${odd}" is not a function under a name like "1-2"`);
  if (!steps.some(([name]) => name.endsWith(`-${targetVersion}`)))
    throw new Error(`none of its migrations leads to the targetVersion, ${targetVersion}`);
}
