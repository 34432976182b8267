/**
 * A collation names the version of ICU that it sorts by, and a server has one. MongoDB's own builds all have the same,
 * but a distribution's may link another, under which other strings are equal.
 */
import { documentAt, stringAt } from '../../bson/reader.js';
import { formatList } from '../../common/units.js';
import type { Blocker } from '../../engine/contracts.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import type { Deployment } from '../deployment.js';
import { Code, hasCode, ServerError } from '../errors.js';

export interface Collated {
  readonly source: string;
  readonly destination: string;
  /** The options of a collection or view, and the indexes, that are to be created. */
  readonly specs: readonly (Buffer | undefined)[];
}

export function collatorOf(spec: Buffer | undefined): string | undefined {
  const collation = spec && documentAt(spec, 'collation');
  return collation && stringAt(collation, 'version');
}

export async function missingCollators(deployment: Deployment, wanted: readonly Collated[]): Promise<Blocker[]> {
  const usersOf = (version: string) => wanted.filter(({ specs }) => specs.some((one) => collatorOf(one) === version));
  const blockers: Blocker[] = [];
  for (const version of new Set(wanted.flatMap(({ specs }) => specs.flatMap((spec) => collatorOf(spec) ?? [])))) {
    const users = usersOf(version);
    if (!users[0] || !(await lacks(deployment, version, users[0].destination))) continue;
    blockers.push({
      cause: `the destination was built with another version of ICU than ${version}, which the collations in ${formatList(users.map(({ source }) => source).sort())} need.`,
      remedy:
        "Use a build of MongoDB with that version (MongoDB's own have 57.1), or leave them out with --exclude. To accept the destination's rules, create such collections there yourself, exclude such views, and add --noIndexRestore and --verify.",
    });
  }
  return blockers;
}

/** A read is refused for it too, even where there is no such collection. */
async function lacks({ connection }: Deployment, version: string, namespace: string): Promise<boolean> {
  const read = { find: nameOf(namespace), filter: { _id: { $in: [] } }, collation: { locale: 'en', version } };
  try {
    await connection.command(databaseOf(namespace), read);
    return false;
  } catch (error) {
    if (error instanceof ServerError) return hasCode(error, Code.IncompatibleCollationVersion);
    throw error;
  }
}
