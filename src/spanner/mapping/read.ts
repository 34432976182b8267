import { type Document, isMap, isNode, isScalar, isSeq } from 'yaml';
import { refuseNewer, versionIn } from '../../bookmark/versions.js';
import { ExitCode, MirrorError, messageOf } from '../../common/errors.js';
import { parseSettings, readSettings } from '../../common/settings-file.js';
import { parseType } from '../catalog.js';
import { canHold, FORMS } from '../values/forms.js';
import { type MappingFile, mappingFile, type Path, stepsOf, type TableMapping } from './format.js';

type Keys = readonly PropertyKey[];
type Complain = (keys: Keys, problem: string) => never;

const MAX_INTERLEAVING = 7;

export async function readMapping(path: string): Promise<MappingFile> {
  const text = await readSettings(path, 'mapping', 'Write it with mirror schema JOB, or correct its path in the job.');
  return parseMapping(text, path);
}

export function parseMapping(text: string, path: string): MappingFile {
  const { document, at } = parseSettings(text, path, {});
  const complain: Complain = (keys, problem) => {
    const name = keys.map((key) => (typeof key === 'number' ? `[${key}]` : `.${String(key)}`)).join('');
    const cause = `${at(offsetOf(document, keys))}: ${name.slice(1) || 'the mapping'} ${problem}.`;
    throw new MirrorError(cause, 'Correct it. docs/spanner.md lists the keys of a mapping.', ExitCode.usage);
  };
  let content: unknown;
  try {
    content = document.toJS();
    JSON.stringify(content);
  } catch (error) {
    complain([], `has aliases that cannot be followed (${messageOf(error).split('\n')[0]})`);
  }
  refuseNewer('mapping', versionIn(content), `the mapping ${path}`);
  const { data, error } = mappingFile.safeParse(content, { reportInput: true });
  if (data) return checked(data, complain);
  const issue =
    error.issues.find(({ path }) => path[0] === 'version') ??
    error.issues.find(({ code }) => code === 'unrecognized_keys') ??
    error.issues[0];
  if (issue?.code === 'unrecognized_keys') return complain([...issue.path, issue.keys[0] ?? ''], 'is not a key there');
  const problem = issue?.code === 'invalid_key' ? issue.issues[0]?.message : issue?.message;
  return complain(issue?.path ?? [], issue?.input === undefined ? 'is missing' : `${problem}`);
}

function offsetOf({ contents }: Document, keys: Keys): number {
  let node: unknown = contents;
  let offset = 0;
  for (const key of keys) {
    const pair = isMap(node) ? node.items.find((one) => isScalar(one.key) && `${one.key.value}` === key) : undefined;
    node = isSeq(node) ? node.items[Number(key)] : pair?.value;
    const mark = pair?.key ?? node;
    if (isNode(mark)) offset = mark.range?.[0] ?? offset;
  }
  return offset;
}

const overlap = (a: Path, b: Path) => a.every((step, index) => index >= b.length || b[index] === step);

function checked(file: MappingFile, complain: Complain): MappingFile {
  const columnsOf = new Map<string, string[]>();
  const isTaken = (names: Iterable<string>, name: string) =>
    [...names].some((other) => other.toLowerCase() === name.toLowerCase());

  const check = (mapping: TableMapping, at: Keys, inherited: readonly string[], depth: number) => {
    const { table, columns, rest, ignore = [], children = [] } = mapping;
    if (isTaken([...columnsOf.keys(), file.parent ?? ''], table)) complain([...at, 'table'], 'names a table twice');
    if (depth > MAX_INTERLEAVING) complain(at, `is interleaved more than ${MAX_INTERLEAVING} tables deep`);
    const names = [...inherited];
    const paths: Path[] = [];
    const addName = (name: string, ...keys: Keys) =>
      isTaken(names, name) ? complain([...at, ...keys], 'names a column twice') : names.push(name);
    const addPath = (field: string | Path, ...keys: Keys) => {
      const other = paths.find((one) => overlap(one, stepsOf(field)));
      if (other) complain([...at, ...keys], `overlaps ${other.join('.')}, which already has its place`);
      paths.push(stepsOf(field));
    };
    for (const [name, { field, type, as }] of Object.entries(columns)) {
      addName(name, 'columns', name);
      addPath(field, 'columns', name, 'field');
      if (type && as && !canHold(parseType(type, 'googlesql'), as))
        complain([...at, 'columns', name, 'as'], `needs a column of type ${FORMS[as].join(' or ')}`);
    }
    if (rest) addName(rest, 'rest');
    for (const [index, field] of ignore.entries()) addPath(field, 'ignore', index);
    columnsOf.set(table, names);
    for (const [index, child] of children.entries()) {
      addPath(child.field, 'children', index, 'field');
      const key = at.length === 0 ? file.key : inherited;
      if (isTaken(key, child.position)) complain([...at, 'children', index, 'position'], 'names a column twice');
      check(child, [...at, 'children', index], [...key, child.position], depth + 1);
    }
  };
  check(file, [], [], file.parent ? 2 : 1);

  const paths = file.key.map((name, index) => {
    const column = Object.hasOwn(file.columns, name) && file.key.indexOf(name) === index && file.columns[name];
    return column ? stepsOf(column.field) : complain(['key', index], 'must be one of the columns, and come once');
  });
  const isLong = paths.length > 1;
  const isInId = ([first, , third]: Path) => first === '_id' && third === undefined;
  const isSound = paths.every((path) => isInId(path) && (path.length === 2 || !isLong));
  if (!isSound && !paths.every((path) => path.length === 1 && path[0] !== '_id'))
    complain(['key'], "must have the field _id, or fields such as _id.a and _id.b, or the source's own key fields");
  if (file.parent && !isLong) complain(['parent'], 'needs a key of several columns');
  const others = [
    ...Object.entries(file.columns).flatMap(([name, { field }]) => (file.key.includes(name) ? [] : [field])),
    ...[...(file.children ?? []).map(({ field }) => field), ...(file.ignore ?? [])],
  ];
  if (others.some((field) => stepsOf(field)[0] === '_id')) complain(['key'], 'must hold all of _id, and alone');

  for (const [index, { table = file.table, columns }] of (file.indexes ?? []).entries()) {
    const known = columnsOf.get(table) ?? complain(['indexes', index, 'table'], 'must be a table of this mapping');
    const stray = columns.findIndex((name) => !known.includes(name));
    if (stray >= 0) complain(['indexes', index, 'columns', stray], `must be a column of ${table}`);
  }
  return file;
}
