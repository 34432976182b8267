/** A mapping laid over the tables as they are: where each field of a document goes. */
import { ExitCode, MirrorError } from '../../common/errors.js';
import { type Catalog, type Column, named, type Table } from '../catalog.js';
import { canHold, type Format } from '../values/forms.js';
import type { Fractions } from '../values/to-json.js';
import { type MappingFile, type Path, stepsOf, type TableMapping } from './format.js';

export interface Slot extends Format {
  readonly kind: 'column';
  readonly column: Column;
  /** In a row of its shape. */
  readonly index: number;
  readonly path: Path;
  /** NULL comes back as null, and not as a missing field. */
  readonly keepsNull: boolean;
}

export interface List {
  readonly kind: 'list';
  readonly shape: Shape;
  readonly path: Path;
  /** No rows come back as an empty array, and not as a missing field. */
  readonly keepsEmpty: boolean;
}

export interface Branch {
  readonly kind: 'branch';
  readonly places: Map<string, Place>;
}

export type Place = Slot | List | Branch | { readonly kind: 'ignored' };

/** The rows of one table. */
export interface Shape {
  readonly table: Table;
  /** Those that are read and written, the key's first. The rest is the last. */
  readonly columns: readonly Column[];
  readonly root: Branch;
  readonly hasRest: boolean;
  readonly lists: readonly List[];
}

export interface Layout extends Shape {
  /** This shape and those of its lists, each before its own. */
  readonly shapes: readonly Shape[];
  readonly key: readonly Slot[];
  /** For each key column, its name in an `_id` that is a document. Nothing if the one column holds all of `_id`. */
  readonly idNames: readonly string[] | undefined;
  /** Has a row for the first columns of each key. */
  readonly parent: Table | undefined;
  readonly fractions: Fractions;
  /** Nothing if fields go to the columns of their names, whatever their case. */
  readonly mapping: MappingFile | undefined;
}

const mismatch = (cause: string, remedy = 'Correct the mapping or the table.') =>
  new MirrorError(cause, remedy, ExitCode.refused);

export function requireTable(catalog: Catalog, name: string): Table {
  const table = catalog.table(name);
  if (table) return table;
  throw mismatch(`Spanner has no table ${name}.`, 'Correct its name, or create it: mirror schema JOB --apply does.');
}

/** Every column of a table but the generated ones, each for the field of its name. */
export function layoutByName(table: Table): Layout {
  if (table.key.length === 0 || table.key.some(({ isGenerated }) => isGenerated))
    throw mismatch(`${table.name} has no key, or a generated one.`, 'Give it a key that can hold the _id.');
  const columns = [...table.key, ...table.columns.filter((one) => !one.isGenerated && !table.key.includes(one))];
  const slots = columns.map(
    (column, index): Slot => ({ kind: 'column', column, index, path: [column.name], keepsNull: false }),
  );
  const root: Branch = { kind: 'branch', places: new Map(slots.map((slot) => [slot.column.name, slot])) };
  const shape = { table, columns, root, hasRest: false, lists: [] };
  return layoutFrom(shape, slots.slice(0, table.key.length), undefined, undefined);
}

export function layoutOf(mapping: MappingFile, catalog: Catalog): Layout {
  const table = requireTable(catalog, mapping.table);
  const { shape, slots } = shapeOf(mapping, table, mapping.key, catalog);
  const parent = mapping.parent === undefined ? undefined : requireTable(catalog, mapping.parent);
  if (parent && table.parent !== parent.name) throw mismatch(`${table.name} is not interleaved in ${parent.name}.`);
  const key = slots.filter(({ index }) => index < table.key.length).sort((a, b) => a.index - b.index);
  return layoutFrom(shape, key, parent, mapping);
}

function layoutFrom(shape: Shape, key: Slot[], parent: Table | undefined, mapping: MappingFile | undefined): Layout {
  const isWhole = key.length === 1 && key[0]?.path.length === 1;
  const shapes: Shape[] = [];
  const idNames = isWhole ? undefined : key.map(({ path }) => path.at(-1) as string);
  const fractions = mapping ? (mapping.fractions ?? 'double') : 'either';
  const layout: Layout = { ...shape, shapes, key, idNames, parent, fractions, mapping };
  const add = (one: Shape) => {
    shapes.push(one);
    for (const list of one.lists) add(list.shape);
  };
  add(layout);
  return layout;
}

function shapeOf(mapping: TableMapping, table: Table, key: readonly string[], catalog: Catalog) {
  const columnOf = (name: string) => {
    const column = named(table.columns, name);
    if (column && !column.isGenerated) return column;
    throw mismatch(
      `the mapping has the column ${name}, which ${table.name} ${column ? 'generates' : 'does not have'}.`,
    );
  };
  if (key.length !== table.key.length || key.some((name, index) => columnOf(name) !== table.key[index])) {
    const actual = table.key.map(({ name }) => name).join(', ');
    throw mismatch(`the key of ${table.name} is (${actual}), and the mapping's is (${key.join(', ')}).`);
  }
  const columns = [...table.key];
  const root: Branch = { kind: 'branch', places: new Map() };
  const slots = Object.entries(mapping.columns).map(([name, { field, as, digits, keepsNull = false }]) => {
    const column = columnOf(name);
    if (column.type.scalar === 'OTHER' || (as && !canHold(column.type, as)))
      throw mismatch(`the column ${table.name}.${column.name} is of a type that cannot hold ${as ?? 'a field'}.`);
    if (!columns.includes(column)) columns.push(column);
    const path = stepsOf(field);
    const slot: Slot = { kind: 'column', column, index: columns.indexOf(column), path, as, digits, keepsNull };
    if (slot.index >= key.length || path[0] !== '_id') put(root, path, slot);
    return slot;
  });
  if (mapping.rest) {
    const column = columnOf(mapping.rest);
    if (column.type.isArray || !canHold(column.type, 'json'))
      throw mismatch(`the column ${table.name}.${column.name} is to hold the rest, and is neither JSON nor STRING.`);
    columns.push(column);
  }
  for (const field of mapping.ignore ?? []) put(root, stepsOf(field), { kind: 'ignored' });
  const lists = (mapping.children ?? []).map((child): List => {
    const own = requireTable(catalog, child.table);
    if (own.parent !== table.name) throw mismatch(`${own.name} is not interleaved in ${table.name}.`);
    const { shape } = shapeOf(child, own, [...key, child.position], catalog);
    if (own.key.at(-1)?.type.scalar !== 'INT64' || own.descending.at(-1))
      throw mismatch(`the position ${own.name}.${child.position} is not an ascending INT64.`);
    const list: List = { kind: 'list', shape, path: stepsOf(child.field), keepsEmpty: child.keepsEmpty ?? false };
    put(root, list.path, list);
    return list;
  });
  return { shape: { table, columns, root, hasRest: mapping.rest !== undefined, lists } satisfies Shape, slots };
}

/** No path of a checked mapping lies within another. */
function put(branch: Branch, [name = '', ...rest]: Path, place: Place): void {
  const own = rest.length === 0 ? place : (branch.places.get(name) ?? { kind: 'branch', places: new Map() });
  branch.places.set(name, own);
  if (own.kind === 'branch') put(own, rest, place);
}
