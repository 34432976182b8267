/** What is mirrored and under which names, in either direction, from the first direction's patterns and rules. */
import { databaseOf, nameOf } from './namespace.js';
import { patternsFor } from './pattern.js';
import { Renames } from './renames.js';
import { type Patterns, Selection } from './selection.js';

export interface Turn {
  readonly isReversed: boolean;
  /** Namespaces that are left out, whatever the patterns say. */
  readonly foreign: readonly string[];
  /** The way back for names that several could have been renamed to. */
  readonly origins: readonly (readonly [string, string])[];
}

export interface Route {
  readonly selection: Selection;
  readonly renames: Renames;
  /** The selection that other patterns make in this direction. */
  select(patterns: Patterns): Selection;
  /** Takes in the whole selection, by patterns in the source's own names. */
  readonly cover: Selection;
}

export function routeOf(patterns: Patterns, rules: readonly string[], turn?: Turn): Route {
  const renames = new Renames(rules);
  const select = (some: Patterns) => (turn ? new TurnedSelection(some, renames, turn) : new Selection(some));
  const first = new Selection(patterns);
  if (!turn?.isReversed) return { selection: select(patterns), renames, select, cover: first };
  return {
    selection: select(patterns),
    renames: new ReversedRenames(renames, first, turn),
    select,
    cover: renames.isEmpty ? first : new Selection({ include: [], exclude: [] }),
  };
}

/** One collection to one name, whatever characters the two have. */
export function routeBetween(source: string, destination: string): Route {
  const include = patternsFor({ database: databaseOf(source), collections: [nameOf(source)] });
  return { ...routeOf({ include, exclude: [] }, []), renames: new OneName(destination) };
}

class OneName extends Renames {
  constructor(private readonly name: string) {
    super([]);
  }

  override namespace(): string {
    return this.name;
  }
}

class TurnedSelection extends Selection {
  private readonly scope: ReturnType<Renames['imageOf']>;
  private readonly foreign: ReadonlySet<string>;

  constructor(patterns: Patterns, renames: Renames, { isReversed, foreign }: Turn) {
    super(patterns);
    const first = new Selection(patterns);
    this.scope = isReversed ? renames.imageOf(first, undefined) : first;
    this.foreign = new Set(foreign);
  }

  override has(namespace: string): boolean {
    return !this.foreign.has(namespace) && this.scope.has(namespace);
  }

  override matches(namespace: string): boolean {
    return !this.foreign.has(namespace) && this.scope.matches(namespace);
  }

  override mayReach(database: string): boolean {
    return this.scope.mayReach(database);
  }

  override unmatched(): string[] {
    return [];
  }
}

class ReversedRenames extends Renames {
  private readonly origins: ReadonlyMap<string, string>;

  constructor(
    private readonly first: Renames,
    private readonly selection: Selection,
    { origins }: Turn,
  ) {
    super(first.rules);
    this.origins = new Map(origins);
  }

  override database(database: string): string {
    const rules = this.rules.map((rule) => rule.split('='));
    return rules.find(([from = '', to]) => to === database && this.selection.mayReach(from))?.[0] ?? database;
  }

  override namespace(namespace: string): string {
    const origins = this.first.originsOf(namespace);
    return this.origins.get(namespace) ?? origins.find((one) => this.selection.has(one)) ?? origins[0] ?? namespace;
  }

  override originsOf(destination: string): string[] {
    return [this.first.namespace(destination)].filter((source) => this.namespace(source) === destination);
  }

  /** The patterns name the old side, where several names may lead to this one. */
  override exclusionOf(namespace: string): string {
    const selected = this.first.originsOf(namespace).filter((one) => this.selection.has(one));
    return selected.map((one) => super.exclusionOf(one)).join(' ');
  }

  override imageOf(selection: Selection, reserved: string | undefined): ReturnType<Renames['imageOf']> {
    return { ...super.imageOf(selection, reserved), mayReach: (database) => this.selection.mayReach(database) };
  }

  override unmatched(): string[] {
    return [];
  }
}
