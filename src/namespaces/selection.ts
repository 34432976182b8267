import { databaseOf, isInternalDatabase, isSystemCollection } from './namespace.js';
import { type Pattern, parsePattern } from './pattern.js';

export interface Patterns {
  readonly include: readonly string[];
  readonly exclude: readonly string[];
}

/** Which namespaces are mirrored. Includes come first, then excludes. */
export class Selection {
  readonly included: readonly Pattern[];
  readonly excluded: readonly Pattern[];
  /** Internal databases that an include names outright. */
  private readonly named: Set<string | undefined>;

  constructor(readonly patterns: Patterns) {
    this.included = patterns.include.map(parsePattern);
    this.excluded = patterns.exclude.map(parsePattern);
    const databases = this.included.map(({ database }) => database);
    this.named = new Set(databases.filter((name) => name !== 'local' && name !== 'config'));
  }

  /** The databases that it keeps to, if every include names one outright. */
  get databases(): string[] | undefined {
    const names = this.included.flatMap(({ database }) => database ?? []);
    return names.length > 0 && names.length === this.included.length ? [...new Set(names)] : undefined;
  }

  has(namespace: string): boolean {
    const database = databaseOf(namespace);
    if (isInternalDatabase(database) && !this.named.has(database)) return false;
    return !isSystemCollection(namespace) && this.matches(namespace);
  }

  /** The patterns' verdict alone, internal namespaces included. */
  matches(namespace: string): boolean {
    const test = (pattern: Pattern) => pattern.matches(namespace);
    return (this.included.length === 0 || this.included.some(test)) && !this.excluded.some(test);
  }

  /** False only if nothing in that database can be selected, so that it need not be read. */
  mayReach(database: string): boolean {
    if (isInternalDatabase(database) && !this.named.has(database)) return false;
    if (this.excluded.some((pattern) => pattern.covers(database))) return false;
    return this.included.length === 0 || this.included.some((pattern) => pattern.mayReach(database));
  }

  /** Includes that match none of these namespaces. */
  unmatched(namespaces: readonly string[]): string[] {
    return this.patterns.include.filter((_, index) => !namespaces.some((name) => this.included[index]?.matches(name)));
  }
}
