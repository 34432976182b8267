/** One line of an export's data file as an item. */
import type { Item, Key } from '../item.js';
import { BadItem, isObject, mapOf } from '../wire-item.js';

export function parseLine(line: string, isWrapped: boolean, key: Key): Item {
  let parsed: unknown;
  try {
    parsed = JSON.parse(line.replace(/^\uFEFF/, ''));
  } catch {
    throw new BadItem('is not JSON');
  }
  const content = isWrapped && isObject(parsed) ? parsed.Item : parsed;
  if (!isObject(content)) throw new BadItem('is not an item');
  const item = mapOf(content);
  for (const { name } of key) {
    if ((item[name]?.S ?? item[name]?.N ?? item[name]?.B) === undefined)
      throw new BadItem(`has no string, number or binary for the key attribute ${name}`);
  }
  return item;
}
