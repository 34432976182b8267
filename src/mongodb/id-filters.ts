import { idOf } from '../bson/key.js';
import type { Value } from '../bson/reader.js';
import { build } from '../bson/writer.js';
import { MB } from '../common/units.js';

const MAX_IDS = 5000;
const MAX_BYTES = 4 * MB;

/** Filters that between them match the `_id`s of these documents, each small enough for a command. */
export function idFilters(keys: readonly Buffer[], most = MAX_IDS): Buffer[] {
  const groups: Value[][] = [];
  let bytes = Number.POSITIVE_INFINITY;
  for (const key of keys) {
    const id = idOf(key);
    if (bytes + id.bytes.length > MAX_BYTES || groups.at(-1)?.length === Math.min(most, MAX_IDS)) {
      groups.push([]);
      bytes = 0;
    }
    groups.at(-1)?.push(id);
    bytes += id.bytes.length;
  }
  return groups.map((ids) => build({ _id: { $in: ids } }));
}
