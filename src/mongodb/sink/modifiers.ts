/**
 * Most diffs only overwrite or remove fields that exist, and so can be said with `$set` and `$unset`. That spares
 * reading the document. Fields that are added cannot: `$set` would sort them, and leave one that exists in its place.
 */
import { documentAt, Elements, flagAt, type Value } from '../../bson/reader.js';
import { type Fields, fromEntries } from '../../bson/writer.js';

/** By dotted path; `null` removes. */
type Paths = Map<string, Value | null>;

const PLAIN_NAME = /^[^$.\x80-\xff][^.\x80-\xff]*$/;
export const MAX_PATHS = 200;

/** Nothing if they are not diffs, add a field, resize an array, use a name that a path cannot hold, or overlap. */
export function modifiersOf(diffs: readonly Buffer[]): Fields | undefined {
  const paths: Paths = new Map();
  for (const update of diffs) {
    const diff = documentAt(update, 'diff');
    if (!diff || !collect(diff, '', paths) || paths.size > MAX_PATHS) return undefined;
  }
  if (paths.size === 0 || paths.has('_id') || (diffs.length > 1 && overlap(paths))) return undefined;
  const set: [string, Value][] = [];
  const unset: [string, true][] = [];
  for (const [path, value] of paths) {
    if (value) set.push([path, value]);
    else unset.push([path, true]);
  }
  return {
    $set: set.length > 0 ? fromEntries(set) : undefined,
    $unset: unset.length > 0 ? fromEntries(unset) : undefined,
  };
}

function collect(diff: Buffer, prefix: string, paths: Paths): boolean {
  const isArray = prefix !== '' && flagAt(diff, 'a');
  const sections = new Elements(diff);
  while (sections.next()) {
    const section = sections.name('latin1');
    const name = section.slice(1);
    if (section[0] === 's') {
      if (!PLAIN_NAME.test(name) || !collect(sections.bytes(), `${prefix}${name}.`, paths)) return false;
    } else if (isArray) {
      if (section[0] === 'u') paths.set(prefix + name, sections.value());
      else if (section !== 'a') return false;
    } else if ((section !== 'u' && section !== 'd') || !collectFields(sections, prefix, section === 'u', paths)) {
      return false;
    }
  }
  return true;
}

function collectFields(section: Elements, prefix: string, isUpdate: boolean, paths: Paths): boolean {
  const changes = new Elements(section.buffer, section.valueStart);
  while (changes.next()) {
    const name = changes.name('latin1');
    // A name that was removed and is changed again is the second of two.
    if (!PLAIN_NAME.test(name) || paths.get(prefix + name) === null) return false;
    paths.set(prefix + name, isUpdate ? changes.value() : null);
  }
  return true;
}

function overlap(paths: Paths): boolean {
  for (const path of paths.keys()) {
    for (let dot = path.indexOf('.'); dot >= 0; dot = path.indexOf('.', dot + 1)) {
      if (paths.has(path.slice(0, dot))) return true;
    }
  }
  return false;
}
