/** Reads `--config`: YAML or JSON whose keys are the flags' names. */
import { isAlias, isMap, isScalar, isSeq, type Node } from 'yaml';
import { usageError } from '../common/errors.js';
import { expand, parseSettings, readSettings } from '../common/settings-file.js';
import { camelCase, isFlagName, parseValue } from '../settings/flags.js';
import { kindOf, withOwnNames } from './arguments.js';
import { type Given, isAliasName } from './compat/aliases.js';
import { nearestName, respell } from './compat/words.js';

export async function readConfig(path: string, environment: NodeJS.ProcessEnv): Promise<Given> {
  const text = await readSettings(path, 'config file', 'Check the path given to --config.');
  // Every value stays the text that was typed: a password 007 or a time 1700000000:1 is no number.
  const { document, at } = parseSettings(text, path, { schema: 'failsafe' });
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
        nearest ? `Did you mean "${nearest}"?` : 'The keys are the flags in mirror help flags.',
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
      values.set(name, parseValue(kindOf(name), texts, where));
      continue;
    }
    // A list that was generated and came out empty must not select, and perhaps drop, everything.
    if (name === 'include' && isSeq(node) && node.items.length === 0)
      throw usageError(`${where} is an empty list.`, 'Leave it out to select everything.');
    const texts = (isSeq(node) && isList ? node.items.map(resolve) : [node]).map((item) => {
      if (isScalar(item)) return expand(String(item.value ?? ''), environment, where);
      throw usageError(
        `${where} must be ${isList ? 'a text or a list of texts' : 'a single value'}.`,
        name === 'rename' && isMap(item)
          ? 'Write each as old=new.'
          : 'Correct it. A value that begins with *, { or [ needs quotes.',
      );
    });
    values.set(name, parseValue(kindOf(name), texts, where));
  }
  return withOwnNames(Object.fromEntries(values));
}
