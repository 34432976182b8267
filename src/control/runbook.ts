/** mongosync's runbook starts a process for each shard of the source, and tells each the same. mirror needs one. */
import type { Blocker } from '../engine/contracts.js';
import { listShards } from '../mongodb/cluster.js';
import type { Deployment } from '../mongodb/deployment.js';

/** The processes cannot see each other, so all go by one rule: only that of the first shard may start. */
export async function whySurplus(id: string | undefined, source: Deployment): Promise<Blocker[]> {
  const [first] = id === undefined ? [] : await listShards(source);
  if (first === undefined || first === id) return [];
  return [
    {
      cause: `--id ${id} starts nothing: one mirror process covers all shards, and of several that is the one with --id ${first}.`,
      remedy: `End this process, and send the runbook's calls only to that with --id ${first}. If this is the only one, leave --id out.`,
    },
  ];
}
