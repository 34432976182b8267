import { ExitCode, MirrorError } from '../common/errors.js';
import { databaseOf, isSystemCollection, nameOf } from './namespace.js';
import type { Selection } from './selection.js';

/** The name that each source namespace gets on the destination. A collection's rule wins over its database's. */
export class Renames {
  private readonly targets = new Map<string, string>();

  constructor(readonly rules: readonly string[]) {
    for (const rule of rules) {
      const wrong = (reason: string) =>
        new MirrorError(
          `--rename "${rule}" ${reason}.`,
          'Write old=new, with a database on both sides or db.collection on both sides.',
          ExitCode.usage,
        );
      const [from, to, ...extra] = rule.split('=');
      if (!from || !to || extra.length > 0) throw wrong('is not of the form old=new');
      if (from.includes('.') !== to.includes('.')) throw wrong('mixes a database with a collection');
      if (rule.includes('*')) throw wrong('has a wildcard, which a rename cannot take');
      if (!isValidTarget(to)) throw wrong('ends in a name that user data cannot have');
      if ((this.targets.get(from) ?? to) !== to) throw wrong(`gives ${from} a second name`);
      this.targets.set(from, to);
    }
  }

  get isEmpty(): boolean {
    return this.targets.size === 0;
  }

  database(database: string): string {
    return this.targets.get(database) ?? database;
  }

  namespace(namespace: string): string {
    return this.targets.get(namespace) ?? `${this.database(databaseOf(namespace))}.${nameOf(namespace)}`;
  }

  /** The source namespaces that would get that name. */
  originsOf(destination: string): string[] {
    const rules = [...this.targets].filter(([, to]) => to === destination || to === databaseOf(destination));
    const renamed = rules.map(([from]) => (from.includes('.') ? from : `${from}.${nameOf(destination)}`));
    return [...renamed, destination].filter((source) => this.namespace(source) === destination);
  }

  /** The flags that leave a source namespace out. */
  exclusionOf(namespace: string): string {
    return `--exclude ${namespace}`;
  }

  /** What the selection becomes on the destination, without the namespace `reserved`. */
  imageOf(selection: Selection, reserved: string | undefined): Pick<Selection, 'has' | 'matches' | 'mayReach'> {
    const has = (namespace: string) =>
      namespace !== reserved && this.originsOf(namespace).some((one) => selection.has(one));
    const mayReach = (database: string) =>
      (this.database(database) === database && selection.mayReach(database)) ||
      [...this.targets].some(([from, to]) => databaseOf(to) === database && selection.mayReach(databaseOf(from)));
    return { has, matches: has, mayReach };
  }

  /** Rules that apply to none of these namespaces. */
  unmatched(namespaces: readonly string[]): string[] {
    const known = new Set([...namespaces, ...namespaces.map(databaseOf)]);
    return [...this.targets].filter(([from]) => !known.has(from)).map((rule) => rule.join('='));
  }
}

function isValidTarget(target: string): boolean {
  const database = databaseOf(target);
  if (!/^[^/\\ "$\0]+$/.test(database) || Buffer.byteLength(database) > 63) return false;
  if (['admin', 'local', 'config'].includes(database)) return false;
  return target === database || (/^[^$\0.][^$\0]*$/.test(nameOf(target)) && !isSystemCollection(target));
}
