/** A mapping for a sample of documents. Whatever has no column, now or later, goes to a JSON rest. */
import { idOf } from '../../bson/key.js';
import { fields, Type, type Value } from '../../bson/reader.js';
import type { Outline } from '../../jobs/stores/contracts.js';
import type { Dialect } from '../dialect.js';
import {
  type ChildMapping,
  type ColumnMapping,
  type IndexMapping,
  type MappingFile,
  VERSION,
} from '../mapping/format.js';
import { chooseColumn, chooseKey, itemsOf, type Setting } from './column-types.js';
import { Names } from './names.js';

/** A field in fewer of the documents than this goes to the rest. */
const LEAST_SHARE = 0.05;
const MAX_COLUMNS = 200;
const MAX_KEY_COLUMNS = 8;
/** Lists within lists have tables down to here. */
const MAX_LIST_DEPTH = 3;
/** A document's cells in one list's table, beyond which it comes too near the 80,000 of a commit. */
const MAX_LIST_CELLS = 10_000;

export interface Proposal {
  readonly mapping: MappingFile;
  /** What the user should look at. */
  readonly notes: readonly string[];
}

interface Context extends Setting {
  readonly tables: Names;
  /** The paths that an index of the source has. */
  readonly indexed: ReadonlySet<string>;
  /** Each column that an index can have, by its path. */
  readonly columnAt: Map<string, { readonly table: string; readonly name: string }>;
}

const fieldOf = (steps: readonly string[]) =>
  steps.some((step) => step === '' || step.includes('.')) ? [...steps] : steps.join('.');

function valuesByName(documents: readonly Buffer[]): Map<string, Value[]> {
  const byName = new Map<string, Value[]>();
  for (const document of documents)
    for (const [name, value] of fields(document)) if (!byName.get(name)?.push(value)) byName.set(name, [value]);
  return byName;
}

/** The paths of the key's fields, with their values. */
function keyOf(documents: readonly Buffer[], { key }: Outline): { steps: string[]; values: Value[] }[] {
  const ids = documents.map(idOf);
  const namesIn = ({ type, bytes }: Value) => (type === Type.document ? fields(bytes).map(([name]) => name) : []);
  const names = namesIn(ids[0] as Value);
  const isRegular = names.length > 0 && ids.every((id) => namesIn(id).join('\0') === names.join('\0'));
  const parts = isRegular ? valuesByName(ids.map(({ bytes }) => bytes)) : undefined;
  const own = key.length === 1 ? [ids] : key.map((name) => parts?.get(name));
  const byName = valuesByName(documents);
  // A transform may have changed the _id or the fields that it was made of.
  const isIntact = (name: string, index: number) =>
    name !== '_id' &&
    own[index]?.every(({ bytes }, at) => byName.get(name)?.[at]?.bytes.equals(bytes)) &&
    (key.length === 1 || names[index] === name);
  if (key.length > 0 && (key.length === 1 || names.length === key.length) && key.every(isIntact))
    return key.map((name, index) => ({ steps: [name], values: own[index] ?? [] }));
  if (parts && parts.size === names.length && names.length <= MAX_KEY_COLUMNS)
    return [...parts].map(([name, values]) => ({ steps: ['_id', name], values }));
  return [{ steps: ['_id'], values: ids }];
}

function contentOf(
  documents: readonly Buffer[],
  own: { table: string; key: readonly string[]; skipped: readonly string[]; within: readonly string[] },
  context: Context,
) {
  const { table, key, skipped, within } = own;
  const names = new Names(key);
  const columns: Record<string, ColumnMapping> = {};
  const children: ChildMapping[] = [];
  const isIndexed = (steps: readonly string[]) => context.indexed.has([...within, ...steps].join('.'));
  const leadsToIndexed = (steps: readonly string[]) =>
    [...context.indexed].some((path) => path.startsWith(`${[...within, ...steps].join('.')}.`));

  const add = (steps: readonly string[], values: readonly Value[]): void => {
    const present = values.filter(({ type }) => type !== Type.null);
    const areAll = (all: readonly Value[], type: number) => all.length > 0 && all.every((one) => one.type === type);
    const isCommon = present.length > 0 && present.length >= LEAST_SHARE * documents.length;
    if (!isIndexed(steps) && !leadsToIndexed(steps) && (!isCommon || Object.keys(columns).length >= MAX_COLUMNS))
      return;
    if (leadsToIndexed(steps) && areAll(present, Type.document)) {
      for (const [name, inner] of valuesByName(present.map(({ bytes }) => bytes))) add([...steps, name], inner);
      return;
    }
    const choice = chooseColumn(steps.at(-1) ?? '', values, context);
    const items = choice.as === 'json' && areAll(present, Type.array) ? itemsOf(present) : [];
    const cellsIn = (list: Value) => itemsOf([list]).reduce((sum, { bytes }) => sum + fields(bytes).length + 4, 0);
    const isList = areAll(items, Type.document) && present.every((list) => cellsIn(list) <= MAX_LIST_CELLS);
    const missing = documents.length - values.length;
    if (isList && key.length < 16 && within.length < MAX_LIST_DEPTH) {
      const child = context.tables.take([table.split('.').at(-1), ...steps].join('_'));
      const position = new Names(key).take(`${steps.at(-1)}_index`);
      const below = { table: child, key: [...key, position], skipped: [], within: [...within, ...steps] };
      const keepsEmpty = present.filter(({ bytes }) => bytes.length === 5).length >= missing;
      const itemDocuments = items.map(({ bytes }) => bytes);
      const content = contentOf(itemDocuments, below, context);
      children.push({ table: child, field: fieldOf(steps), position, ...(keepsEmpty && { keepsEmpty }), ...content });
      return;
    }
    const name = names.take(steps.join('_'));
    const keepsNull = choice.as !== 'json' && values.length - present.length > missing;
    columns[name] = { field: fieldOf(steps), ...choice, ...(keepsNull && { keepsNull }) };
    if (!/^(JSON|ARRAY)/.test(choice.type) && !(choice.type === 'NUMERIC' && context.dialect === 'postgresql'))
      context.columnAt.set([...within, ...steps].join('.'), { table, name });
  };
  for (const [name, values] of valuesByName(documents)) if (!skipped.includes(name)) add([name], values);
  return { columns, rest: names.take('rest'), ...(children.length > 0 && { children }) };
}

/** There has to be a document. `table` is a legal name, and `tables` has the names that the database's others have. */
export function propose(
  documents: readonly Buffer[],
  outline: Outline,
  setting: { readonly table: string; readonly dialect: Dialect; readonly hasExactNumbers: boolean },
  tables: Names,
): Proposal {
  const { table } = setting;
  const indexed = new Set(outline.indexes.flatMap(({ paths }) => paths));
  const context: Context = { ...setting, tables, indexed, columnAt: new Map() };
  const parts = keyOf(documents, outline);
  const names = new Names();
  const keyColumns = parts.map(({ steps, values }) => {
    const name = names.take(steps.at(-1) ?? '');
    context.columnAt.set(steps.join('.'), { table, name });
    return [name, { field: fieldOf(steps), ...chooseKey(values, context) }] as const;
  });
  const key = keyColumns.map(([name]) => name);
  const skipped = ['_id', ...parts.map(({ steps }) => steps[0] as string)];
  const { columns, ...content } = contentOf(documents, { table, key, skipped, within: [] }, context);
  const hasRangeKey = parts.length === 2 && parts[0]?.steps[0] !== '_id';

  const notes: string[] = [];
  const indexes = outline.indexes.flatMap(({ name, paths, isUnique }): IndexMapping[] => {
    if (paths.length === 0)
      notes.push(`the index ${name} is left out: it is partial, or of a kind that Spanner lacks.`);
    if (paths.length === 0 || paths.join() === '_id') return [];
    const places = paths.flatMap((path) => context.columnAt.get(path) ?? []);
    const on = places[0]?.table ?? table;
    if (places.length < paths.length || places.length > 16 || places.some((place) => place.table !== on)) {
      notes.push(`the index ${name} is left out: its fields are not columns of one table that Spanner can index.`);
      return [];
    }
    const own = places.map((place) => place.name);
    // MongoDB lets the items of one list share a value.
    const unique = isUnique && on === table;
    if (isUnique && !unique) notes.push(`the index ${name} is not unique in Spanner, since it is on a list's items.`);
    const index = tables.take([on.split('.').at(-1), 'by', ...own].join('_'));
    return [{ name: index, ...(on !== table && { table: on }), columns: own, ...(unique && { unique }) }];
  });
  const mapping: MappingFile = {
    version: VERSION,
    table,
    key,
    ...(hasRangeKey && { parent: tables.take(`${table.split('.').at(-1)}_${key[0]}`) }),
    ...(setting.hasExactNumbers && { fractions: 'decimal' as const }),
    columns: { ...Object.fromEntries(keyColumns), ...columns },
    ...content,
    ...(outline.sets.length > 0 && { sets: [...outline.sets] }),
    ...(indexes.length > 0 && { indexes }),
  };
  return { mapping, notes };
}
