/** One `--include` or `--exclude`: `db.collection` with wildcards, `/regex/` on the full name, or `Parts` as JSON. */
import * as z from 'zod';
import { ExitCode, MirrorError } from '../common/errors.js';
import { databaseOf, nameOf } from './namespace.js';
import { compileRegex } from './regex.js';

/** The literal pieces of a name, with any text between each and the next. */
export type Glob = readonly string[];

export interface Pattern {
  matches(namespace: string): boolean;
  /** False only if it matches nothing in that database. */
  mayReach(database: string): boolean;
  /** True only if it matches everything in that database. */
  covers(database: string): boolean;
  /** The one database that it names outright. */
  readonly database?: string | undefined;
  /** Globs that match all that it does, and nothing more if `isExact`. */
  readonly outline: { readonly database: Glob; readonly collections: readonly Glob[]; readonly isExact: boolean };
}

const partsSchema = () =>
  z
    .strictObject({
      database: z.string().min(1).optional(),
      databaseRegex: z.string().optional(),
      collections: z.array(z.string().min(1)).min(1).optional(),
      collectionsRegex: z.string().optional(),
    })
    .refine(({ database, databaseRegex }) => (database === undefined) !== (databaseRegex === undefined));

/** Tests the two names apart. Names are literal, and expressions are `/source/flags`. */
export type Parts = z.infer<ReturnType<typeof partsSchema>>;

const ANY: Glob = ['', ''];

type Wrong = (reason: string) => Error;

export function parsePattern(text: string): Pattern {
  const wrong = (reason: string) =>
    new MirrorError(
      `the pattern "${text}" ${reason}.`,
      'Write db, db.collection, either with * wildcards, or /regex/ for the full name.',
      ExitCode.usage,
    );
  // No database's name holds a slash or a quote.
  if (text.startsWith('/')) return fromRegex(text, wrong);
  return /^\{\s*"/.test(text) ? fromParts(text, wrong) : fromWildcards(text, wrong);
}

/** The plainest patterns that together select just those parts. */
export function patternsFor(parts: Parts): string[] {
  const { database, collections, collectionsRegex } = parts;
  if (database === undefined || collectionsRegex !== undefined) return [JSON.stringify(parts)];
  const names = collections?.map((collection) => `${database}.${collection}`) ?? [database];
  return names.some((name) => name.includes('*')) ? [JSON.stringify(parts)] : names;
}

function fromRegex(text: string, wrong: Wrong): Pattern {
  return {
    matches: compileRegex(text, wrong),
    mayReach: () => true,
    covers: () => false,
    outline: { database: ANY, collections: [ANY], isExact: false },
  };
}

function fromWildcards(text: string, wrong: Wrong): Pattern {
  if (databaseOf(text) === '' || text === `${databaseOf(text)}.`) throw wrong('lacks a name');
  const database = databaseOf(text).split(/\*+/);
  const collection = (nameOf(text) || '*').split(/\*+/);
  const hasDatabase = (name: string) => matchesGlob(database, name);
  const hasCollection = collection.join('') === '' ? undefined : (name: string) => matchesGlob(collection, name);
  return {
    ...inTwoParts(hasDatabase, hasCollection),
    database: database.length === 1 ? database[0] : undefined,
    outline: { database, collections: [collection], isExact: true },
  };
}

function fromParts(text: string, wrong: Wrong): Pattern {
  let parts: Parts;
  try {
    parts = partsSchema().parse(JSON.parse(text));
  } catch {
    throw wrong('is not JSON with a database or a databaseRegex, and perhaps collections and a collectionsRegex');
  }
  const { database, databaseRegex, collections, collectionsRegex } = parts;
  const [inDatabases, inCollections] = [databaseRegex, collectionsRegex].map((regex) =>
    regex === undefined ? undefined : compileRegex(regex, wrong),
  );
  const listed = new Set(collections);
  const hasCollection = (name: string) => listed.has(name) || Boolean(inCollections?.(name));
  return {
    ...inTwoParts(
      inDatabases ?? ((name) => name === database),
      collections || inCollections ? hasCollection : undefined,
    ),
    database,
    outline: {
      database: database === undefined ? ANY : [database],
      collections: collections && !inCollections ? collections.map((name) => [name]) : [ANY],
      isExact: !inDatabases && !inCollections,
    },
  };
}

function inTwoParts(hasDatabase: (name: string) => boolean, hasCollection?: (name: string) => boolean) {
  return {
    matches: (namespace: string) =>
      namespace.includes('.') && hasDatabase(databaseOf(namespace)) && (hasCollection?.(nameOf(namespace)) ?? true),
    mayReach: hasDatabase,
    covers: (database: string) => !hasCollection && hasDatabase(database),
  };
}

/** Each inner piece is taken at its first place, so there is no backtracking, as there would be in an expression. */
function matchesGlob(glob: Glob, name: string): boolean {
  const [first = ''] = glob;
  if (glob.length === 1) return name === first;
  if (!name.startsWith(first)) return false;
  let offset = first.length;
  for (const piece of glob.slice(1, -1)) {
    const found = name.indexOf(piece, offset);
    if (found < 0) return false;
    offset = found + piece.length;
  }
  return name.slice(offset).endsWith(glob.at(-1) ?? '');
}
