import { ExitCode, MirrorError, messageOf } from '../errors.js';
import { databaseOf, isInternalDatabase, isSystemCollection, nameOf } from './namespace.js';

export interface Patterns {
  readonly include: readonly string[];
  readonly exclude: readonly string[];
}

const REGEX_PATTERN = /^\/(.+)\/([a-z]*)$/s;

/** Which namespaces are mirrored. Includes come first, then excludes. */
export class Selection {
  private readonly included: RegExp[];
  private readonly excluded: RegExp[];
  /** Internal databases that an include names outright. */
  private readonly named: Set<string>;

  constructor(readonly patterns: Patterns) {
    this.included = patterns.include.map(compile);
    this.excluded = patterns.exclude.map(compile);
    this.named = new Set(patterns.include.map(databaseOf).filter((name) => name !== 'local' && name !== 'config'));
  }

  has(namespace: string): boolean {
    const database = databaseOf(namespace);
    if (isInternalDatabase(database) && !this.named.has(database)) return false;
    return !isSystemCollection(namespace) && this.matches(namespace);
  }

  /** The patterns' verdict alone, internal namespaces included. */
  matches(namespace: string): boolean {
    const test = (pattern: RegExp) => pattern.test(namespace);
    return (this.included.length === 0 || this.included.some(test)) && !this.excluded.some(test);
  }

  /** False only if nothing in that database can be selected, so that it need not be read. */
  mayReach(database: string): boolean {
    if (isInternalDatabase(database) && !this.named.has(database)) return false;
    const { include, exclude } = this.patterns;
    const covers = (pattern: string) => compile(databaseOf(pattern)).test(`${database}.`);
    if (exclude.some((pattern) => !isRegex(pattern) && /^\*?$/.test(nameOf(pattern)) && covers(pattern))) return false;
    return include.length === 0 || include.some((pattern) => isRegex(pattern) || covers(pattern));
  }

  /** Includes that match none of these namespaces. */
  unmatched(namespaces: readonly string[]): string[] {
    return this.patterns.include.filter((_, index) => !namespaces.some((name) => this.included[index]?.test(name)));
  }
}

export const isRegex = (pattern: string) => pattern.startsWith('/');

/** The expression for a `db`, `db.coll` or wildcard pattern, in syntax that JavaScript and the server read alike. */
export function wildcardSource(pattern: string): string {
  const convert = (text: string, any: string) =>
    text
      .split(/\*+/)
      .map((part) => part.replace(/[\\^$.|?+()[\]{}]/g, '\\$&'))
      .join(any);
  const name = convert(nameOf(pattern) || '*', '[\\s\\S]*');
  return `^${convert(databaseOf(pattern), '[^.]*')}\\.${name}(?![\\s\\S])`;
}

function compile(pattern: string): RegExp {
  const wrong = (reason: string) =>
    new MirrorError(
      `the pattern "${pattern}" ${reason}.`,
      'Write db, db.collection, either with * wildcards, or /regex/ for the full name.',
      ExitCode.usage,
    );
  if (!isRegex(pattern)) {
    if (databaseOf(pattern) === '' || pattern === `${databaseOf(pattern)}.`) throw wrong('lacks a name');
    return new RegExp(wildcardSource(pattern));
  }
  const [, source, flags = ''] = REGEX_PATTERN.exec(pattern) ?? [];
  if (!source) throw wrong('lacks its closing slash');
  try {
    // A global or sticky expression would carry state from one name to the next.
    return new RegExp(source, flags.replace(/[gy]/g, ''));
  } catch (error) {
    throw wrong(`is not valid (${messageOf(error)})`);
  }
}
