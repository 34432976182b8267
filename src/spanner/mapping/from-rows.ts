/** Rows as the document that they were. A note in the rest counts only while its column still has that value. */
import { fields, Type, Value } from '../../bson/reader.js';
import { NULL } from '../../bson/tree.js';
import { build, fromEntries, toValue } from '../../bson/writer.js';
import type { Column } from '../catalog.js';
import { ABSENT, decodeCell } from '../values/decode.js';
import { encodeCell } from '../values/encode.js';
import { Misfit } from '../values/misfit.js';
import { isSame } from '../values/scalars.js';
import type { Row } from '../wire.js';
import type { Branch, Layout, Place, Shape, Slot } from './layout.js';
import { comesBack, holdsAny, type RowTree } from './to-rows.js';

type Entry = [name: string, value: Value];
type Shaped = RowTree & { readonly shape: Shape };

/** From a row, or from its key alone. */
export function idFrom(row: Row, { key, idNames, fractions }: Layout): Value {
  const values = key.map((slot) => decodeCell(row[slot.index] ?? null, slot.column.type, slot, fractions));
  if (!idNames) return values[0] as Value;
  return new Value(Type.document, fromEntries(idNames.map((name, index) => [name, values[index]])));
}

/** `{_id}`. */
export const keyFrom = (row: Row, layout: Layout) => build({ _id: idFrom(row, layout) });

export function fromRows(tree: RowTree, layout: Layout): Buffer {
  const entries = entriesOf(tree, layout, layout).filter(([name]) => name !== '_id');
  return fromEntries([['_id', idFrom(tree.row, layout)], ...entries]);
}

function entriesOf(tree: RowTree, shape: Shape, layout: Layout): Entry[] {
  const cell = shape.hasRest ? (tree.row.at(-1) ?? null) : null;
  const { name, type } = shape.columns.at(-1) as Column;
  const rest = decodeCell(cell, type, { as: 'json' }, layout.fractions);
  // An application may have put anything there.
  const notes =
    rest.type === Type.document ? fields(rest.bytes) : rest.type === Type.null ? [] : [[name, rest] as Entry];
  return gather(shape.root, new Map(notes), { ...tree, shape }, layout);
}

function gather({ places }: Branch, notes: Map<string, Value>, tree: Shaped, layout: Layout): Entry[] {
  const entries: Entry[] = [];
  for (const [name, place] of places) {
    const value = valueAt(place, notes.get(name), tree, layout);
    if (value) entries.push([name, value]);
  }
  for (const entry of notes) if (!places.has(entry[0])) entries.push(entry);
  return entries;
}

function valueAt(place: Place, note: Value | undefined, tree: Shaped, layout: Layout): Value | undefined {
  const isAbsent = note?.type === ABSENT.type;
  if (place.kind === 'ignored') return note;
  if (place.kind === 'branch' && note?.type === Type.document)
    return new Value(Type.document, fromEntries(gather(place, new Map(fields(note.bytes)), tree, layout)));
  if (!holdsAny(place, tree)) {
    if (isAbsent) return undefined;
    const isEmpty = note?.type === Type.null || (place.kind === 'list' && note?.bytes.length === 5);
    if (note && (isEmpty || place.kind === 'branch')) return note;
    if (!comesBack(place)) return undefined;
  }
  if (place.kind === 'branch') return new Value(Type.document, fromEntries(gather(place, new Map(), tree, layout)));
  if (place.kind === 'list') {
    const items = tree.lists[tree.shape.lists.indexOf(place)] ?? [];
    return toValue(items.map((item) => fromEntries(entriesOf(item, place.shape, layout))));
  }
  if (isAbsent && place.index < tree.shape.table.key.length) return undefined;
  const cell = tree.row[place.index] ?? null;
  if (cell === null) return NULL;
  const value = decodeCell(cell, place.column.type, place, layout.fractions);
  return note && leadsTo(note, value, place, layout) ? note : value;
}

function leadsTo(note: Value, value: Value, slot: Slot, { fractions }: Layout): boolean {
  const { type } = slot.column;
  try {
    return isSame(decodeCell(encodeCell(note, type, slot, fractions), type, slot, fractions), value);
  } catch (error) {
    if (error instanceof Misfit) return false;
    throw error;
  }
}
