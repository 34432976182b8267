import { ExitCode, MirrorError } from '../common/errors.js';

/** For each destination's `shards`, the id that has each database. */
const claims = new WeakMap<object, Map<string, string>>();

/** Two shards in one database would delete each other's rows. Two addresses can lead to one, so the server tells its `place`. */
export function claimDatabase(shards: object, id: string, place: string): void {
  const owners = claims.get(shards) ?? new Map<string, string>();
  claims.set(shards, owners);
  const owner = owners.get(place) ?? id;
  owners.set(place, owner);
  if (owner === id) return;
  throw new MirrorError(
    `the shards ${owner} and ${id} are the same database.`,
    'Give each its own. To keep both in one, list it once, and give both the same id in a shard function.',
    ExitCode.refused,
  );
}
