/** Reads `--config`: YAML or JSON whose keys are the flags' names. */
import { open } from 'node:fs/promises';
import { isAlias, isMap, isScalar, isSeq, LineCounter, type Node, parseDocument } from 'yaml';
import { messageOf } from '../errors.js';
import { decodeText } from '../text-file.js';
import { MB } from '../units.js';
import { kindOf, parseValue, usageError, withOwnNames } from './arguments.js';
import { type Given, isAliasName } from './compat/aliases.js';
import { nearestName, respell } from './compat/words.js';
import { camelCase, isFlagName } from './flags.js';

const MAX_BYTES = MB;

export async function readConfig(path: string, environment: NodeJS.ProcessEnv): Promise<Given> {
  const lineCounter = new LineCounter();
  // Every value stays the text that was typed: a password 007 or a time 1700000000:1 is no number.
  const document = parseDocument(await readText(path), { lineCounter, prettyErrors: false, schema: 'failsafe' });
  const at = (offset = 0) => `${path}, line ${lineCounter.linePos(offset).line}`;
  const [error] = document.errors;
  if (error) {
    // Not the parser's message, which may quote a password.
    const problem = error.code.toLowerCase().replaceAll('_', ' ');
    throw usageError(
      `${at(error.pos[0])} is not valid YAML or JSON (${problem}).`,
      'Correct it. A value with special characters needs quotes.',
    );
  }
  if (document.contents === null) return {};
  if (!isMap(document.contents))
    throw usageError(`${path} is not a list of "flag: value" lines.`, 'Write, for instance, "source: mongodb://…".');

  const values = new Map<string, unknown>();
  for (const { key, value } of document.contents.items) {
    const typed = isScalar(key) ? String(key.value) : '';
    const name = typed === 'j' ? 'numParallelCollections' : respell(typed);
    const line = at(key.range[0]);
    if (!(isFlagName(name) || isAliasName(name)) || name === 'config') {
      const nearest = name === 'config' ? undefined : nearestName(camelCase(name));
      const shown = /^[\w-]{1,50}$/.test(typed) ? `"${typed}"` : 'of that name';
      throw usageError(
        `${line}: there is no key ${shown}.`,
        nearest ? `Did you mean "${nearest}"?` : 'The keys are the flags in mirror --help.',
      );
    }
    const where = `${line}: ${name}`;
    if (values.has(name)) throw usageError(`${where} is given twice.`, 'Remove one.');
    const resolve = (node: unknown) => (isAlias(node) ? node.resolve(document) : (node as Node | null));
    const node = resolve(value);
    const { isList, expected, textsOf } = kindOf(name);
    if (textsOf) {
      const texts = textsOf(node?.toJS(document));
      if (!texts) throw usageError(`${where} must be ${expected}.`, 'Correct it.');
      values.set(name, parseValue(name, texts, where));
      continue;
    }
    const texts = (isSeq(node) && isList ? node.items.map(resolve) : [node]).map((item) => {
      if (isScalar(item)) return expand(String(item.value ?? ''), environment, where);
      throw usageError(`${where} must be ${isList ? 'a text or a list of texts' : 'a single value'}.`, 'Correct it.');
    });
    values.set(name, parseValue(name, texts, where));
  }
  return withOwnNames(Object.fromEntries(values));
}

/** Reads a pipe too, as `--config <(…)` gives. */
async function readText(path: string): Promise<string> {
  const chunks: Buffer[] = [];
  try {
    const file = await open(path);
    for await (const chunk of file.createReadStream({ end: MAX_BYTES })) chunks.push(chunk as Buffer);
  } catch (error) {
    throw usageError(
      `the config file ${path} cannot be read: ${messageOf(error)}`,
      'Check the path given to --config.',
    );
  }
  const bytes = Buffer.concat(chunks);
  if (bytes.length > MAX_BYTES)
    throw usageError(`the config file ${path} is larger than 1 MB.`, 'Check the path given to --config.');
  const text = decodeText(bytes).replace(/\r\n?/g, '\n');
  const bad = text.indexOf('\uFFFD');
  if (bad < 0) return text;
  throw usageError(
    `${path}, line ${text.slice(0, bad).split('\n').length} is neither UTF-8 nor UTF-16.`,
    'Save the file as UTF-8.',
  );
}

/** `${NAME}` is that environment variable, and `$${` is a plain `${`. */
function expand(text: string, environment: NodeJS.ProcessEnv, where: string): string {
  return text.replace(/\$\$\{|\$\{(\w+)\}/g, (_, name: string | undefined) => {
    const value = name === undefined ? '${' : environment[name];
    if (value !== undefined) return value;
    throw usageError(
      `${where} uses the environment variable ${name}, which is not set.`,
      'Set it, or write the value in the file.',
    );
  });
}
