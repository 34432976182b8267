/**
 * A document as rows. What a column keeps only by value (a long among ints, a null where fields are mostly missing) is
 * also noted in the rest, if there is one, so that it comes back as it was.
 */
import { typeName } from '../../bson/difference.js';
import { idOf } from '../../bson/key.js';
import { Elements, fields, Type, Value } from '../../bson/reader.js';
import { fromEntries } from '../../bson/writer.js';
import { type Column, named, type Table } from '../catalog.js';
import { ABSENT, decodeCell } from '../values/decode.js';
import { encodeCell, sizeOf } from '../values/encode.js';
import { type Format, isNumeric } from '../values/forms.js';
import { Misfit, textOf } from '../values/misfit.js';
import { isSame } from '../values/scalars.js';
import type { Cell, Row } from '../wire.js';
import type { Path } from './format.js';
import type { Branch, Layout, List, Place, Shape, Slot } from './layout.js';

/** A row with the rows of its lists, in the order of its shape's. */
export interface RowTree {
  readonly row: Row;
  readonly lists: readonly (readonly RowTree[])[];
}

interface Draft {
  readonly shape: Shape;
  readonly row: Cell[];
  readonly lists: RowTree[][];
  /** The path of the list that it is an item of. */
  readonly within: Path;
}

const MAX_KEY_BYTES = 8192;
const NO_FIELDS = fromEntries([]);
const REST: Format = { as: 'json' };

const shown = (path: Path) => JSON.stringify(path.join('.').slice(0, 200));

function cellOf(value: Value, column: Column, format: Format, layout: Layout, subject: () => string): Cell {
  try {
    return encodeCell(value, column.type, format, layout.fractions);
  } catch (error) {
    if (!(error instanceof Misfit)) throw error;
    const type = column.type.isArray ? `ARRAY<${column.type.scalar}>` : column.type.scalar;
    const as = format.as && format !== REST ? ` as ${format.as}` : '';
    throw new Misfit(`${subject()} does not fit the column ${column.name} (${type}${as}): it ${error.message}`);
  }
}

/** The key's cells, from the `_id` alone. Throws a `Misfit`. */
export function keyCells(document: Buffer, layout: Layout): Cell[] {
  const { key, idNames, table } = layout;
  const id = idOf(document);
  let values = [id];
  if (idNames) {
    const parts = id.type === Type.document ? fields(id.bytes) : [];
    const fold = (name: string) => (layout.mapping ? name : name.toLowerCase());
    values = idNames.flatMap((name) => parts.find(([own]) => fold(own) === fold(name))?.[1] ?? []);
    if (values.length !== key.length || parts.length !== key.length)
      throw new Misfit(`the key of ${table.name} needs an _id that is a document of exactly ${idNames.join(' and ')}`);
  }
  let size = 0;
  const cells = key.map((slot, index) => {
    const cell = cellOf(values[index] as Value, slot.column, slot, layout, () => 'the _id');
    if (cell !== null && !keepsValue(slot) && !isExact(values[index] as Value, cell, slot, layout))
      throw new Misfit(`the _id would not come back the same from the column ${slot.column.name}`);
    size += sizeOf(cell, slot.column.type);
    return cell;
  });
  if (size > MAX_KEY_BYTES) throw new Misfit('the _id is larger than the 8 KiB of a key');
  return cells;
}

/** Throws a `Misfit`. */
export const toRows = (document: Buffer, layout: Layout) =>
  treeOf(document, layout, keyCells(document, layout), [], layout);

function treeOf(document: Buffer, shape: Shape, key: Row, within: Path, layout: Layout): RowTree {
  const { columns, table } = shape;
  const row = columns.map((_, index) => key[index] ?? null);
  const draft: Draft = { shape, row, lists: shape.lists.map(() => []), within };
  const rest = spread(document, shape.root, [], draft, layout);
  if (rest) {
    const subject = () => `the rest of ${within.length > 0 ? shown(within) : 'the document'}`;
    row[row.length - 1] = cellOf(rest, columns.at(-1) as Column, REST, layout, subject);
  }
  const empty = columns.find(({ isNullable }, index) => !isNullable && row[index] === null);
  if (empty) throw new Misfit(`the column ${table.name}.${empty.name} is NOT NULL, and its field is missing or null`);
  return { row, lists: draft.lists };
}

function placeOf({ places }: Branch, name: string, layout: Layout): Place | undefined {
  const place = places.get(name);
  if (place || layout.mapping) return place;
  const folded = name.toLowerCase();
  for (const [own, other] of places) if (own.toLowerCase() === folded) return other;
  return undefined;
}

const whyHomeless = (name: string, table: Table) =>
  named(table.columns, name)?.isGenerated
    ? `is a generated column of ${table.name}; leave it out with fields.drop`
    : `has no column in ${table.name}; add one, or a mapping that ignores it or has a rest`;

/** Fills the draft, and returns what is left for the rest. */
function spread(document: Buffer, branch: Branch, at: Path, draft: Draft, layout: Layout): Value | undefined {
  const { shape, within } = draft;
  const left: [string, Value][] = [];
  const seen = new Set<Place>();
  const refusal = (name: string, problem: string) =>
    new Misfit(`the field ${shown([...within, ...at, name])} ${problem}`);
  for (const elements = new Elements(document); elements.next(); ) {
    if (branch === layout.root && elements.is('_id')) continue;
    const name = textOf(document, elements.nameStart, elements.valueStart - 1);
    const value = elements.value();
    const place = placeOf(branch, name, layout);
    if (place && seen.has(place)) throw refusal(name, 'has the same column as another field');
    if (place) seen.add(place);
    if (place?.kind === 'ignored') continue;
    let note: Value | undefined = value;
    if (place?.kind === 'column') note = fill(value, place, draft, layout);
    else if (place?.kind === 'list') note = fillList(value, place, draft, layout);
    else if (place && value.type === Type.document) {
      const inner = spread(value.bytes, place, [...at, name], draft, layout);
      note = inner ?? (shape.hasRest ? new Value(Type.document, NO_FIELDS) : undefined);
      if (!inner && holdsAny(place, draft)) note = undefined;
    } else if (!shape.hasRest && !(place && value.type === Type.null))
      throw refusal(name, whyHomeless(name, shape.table));
    if (note && shape.hasRest) left.push([name, note]);
  }
  if (shape.hasRest && seen.size < branch.places.size) {
    for (const [name, place] of branch.places) {
      const isKey = place.kind === 'column' && place.index < shape.table.key.length;
      if (!seen.has(place) && (isKey || comesBack(place))) left.push([name, ABSENT]);
    }
  }
  return left.length > 0 ? new Value(Type.document, fromEntries(left)) : undefined;
}

/** Whether it is a field on the way back even if the rows have nothing for it. */
export const comesBack = (place: Place): boolean =>
  place.kind === 'branch'
    ? [...place.places.values()].some(comesBack)
    : (place.kind === 'column' && place.keepsNull) || (place.kind === 'list' && place.keepsEmpty);

/** Whether the rows have anything for it. */
export function holdsAny(place: Place, tree: RowTree & { readonly shape: Shape }): boolean {
  if (place.kind === 'branch') return [...place.places.values()].some((one) => holdsAny(one, tree));
  if (place.kind === 'list') return (tree.lists[tree.shape.lists.indexOf(place)]?.length ?? 0) > 0;
  return place.kind === 'column' && tree.row[place.index] !== null;
}

const SURELY_EXACT: Record<number, readonly string[]> = {
  [Type.string]: ['string'],
  [Type.objectId]: ['objectId'],
  [Type.boolean]: ['bool'],
  [Type.date]: ['date'],
  [Type.int32]: ['int', 'number', 'intOrDouble'],
  [Type.int64]: ['long'],
};

/** Whether at most a value's type is lost in that column, which is allowed. */
const keepsValue = ({ as }: Slot) => !as || isNumeric(as) || as === 'epochSeconds' || as === 'epochMillis';

function isExact(value: Value, cell: Cell, slot: Slot, { fractions }: Layout): boolean {
  const { as = '', column } = slot;
  if (as === 'json' || column.type.scalar === 'JSON' || SURELY_EXACT[value.type]?.includes(as)) return true;
  return isSame(decodeCell(cell, column.type, slot, fractions), value);
}

/** Returns the value if the cell alone does not lead back to it. */
function fill(value: Value, slot: Slot, { shape, row, within }: Draft, layout: Layout): Value | undefined {
  const { column, index } = slot;
  const subject = () => `the field ${shown([...within, ...slot.path])}`;
  const cell = cellOf(value, column, slot, layout, subject);
  if (index < shape.table.key.length && cell !== row[index])
    throw new Misfit(`${subject()} differs from the _id, which fills the key column ${column.name}`);
  row[index] = cell;
  if (cell === null) return slot.keepsNull ? undefined : value;
  if ((keepsValue(slot) && !shape.hasRest) || isExact(value, cell, slot, layout)) return undefined;
  if (shape.hasRest) return value;
  throw new Misfit(`${subject()} would not come back the same from the column ${column.name}; give the mapping a rest`);
}

function fillList(value: Value, list: List, draft: Draft, layout: Layout): Value | undefined {
  if (value.type === Type.null) return value;
  const path = [...draft.within, ...list.path];
  const items = value.type === Type.array ? fields(value.bytes).map(([, item]) => item) : undefined;
  const stray = items ? items.find(({ type }) => type !== Type.document) : value;
  if (stray || !items) {
    const problem = `${items ? 'has an item' : 'is'} of type ${typeName(stray ?? value)}`;
    throw new Misfit(`the field ${shown(path)} ${problem}, and ${list.shape.table.name} takes a list of documents`);
  }
  const key = draft.row.slice(0, draft.shape.table.key.length);
  draft.lists[draft.shape.lists.indexOf(list)] = items.map(({ bytes }, position) =>
    treeOf(bytes, list.shape, [...key, `${position}`], path, layout),
  );
  return items.length === 0 && !list.keepsEmpty ? value : undefined;
}
