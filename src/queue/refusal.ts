/** Why a worker must not take a job. */

import { ExitCode, MirrorError } from '../common/errors.js';
import type { Setup } from '../engine/context.js';
import type { Located } from '../engine/contracts.js';
import { HandBack } from '../engine/fenced-copy.js';
import { isSameIdentity } from '../engine/resume.js';
import { type Job, PROTOCOL } from './messages.js';

const refusal = (cause: string, remedy: string) => new MirrorError(cause, remedy, ExitCode.refused);

export function unreadable(protocol: number): MirrorError {
  const how = protocol === PROTOCOL ? 'is malformed' : `has version ${protocol}, and this worker reads ${PROTOCOL}`;
  return refusal(`the job ${how}.`, 'Run one version of mirror in the first process and in its workers.');
}

export function refusalOf(job: Job, setup: Setup): MirrorError | undefined {
  const side = (['source', 'destination'] as const).find((name) => !isSameSide(job[name], setup[name]));
  if (side) {
    const describe = ({ identity }: Located) => identity.name ?? 'a server without a replica set';
    const isNamesake = job[side].identity.name === setup[side].identity.name;
    return refusal(
      `the job belongs to another ${side}: it is for ${describe(job[side])}, and the worker's is ${isNamesake ? 'another one' : describe(setup[side])}.`,
      "Give the worker the first process's source as --source and its destination as --dest. Give each migration a Redis database of its own: redis://host/1.",
    );
  }
  if (job.task.kind !== 'copy') return undefined;
  const { fencing } = setup.destination;
  if (!fencing.covers(job.task.collection)) return unreadable(PROTOCOL);
  if (job.task.login === fencing.login) return undefined;
  return refusal(
    "the worker's user on the destination is not that of the first process, which could therefore not end its writes.",
    'Give both the same user there.',
  );
}

/**
 * Two deployments of one name that tell no id pass for each other, and a collection that is not there reads as one that
 * was dropped. So the worker leaves such a range to the first process, which can tell.
 */
export async function requireCollections(job: Job, { source, destination }: Setup): Promise<void> {
  if ([job.source, job.destination, source, destination].every(({ identity }) => identity.id)) return;
  const { task } = job;
  const [ours, theirs] =
    task.kind === 'copy'
      ? [task.collection, { id: task.collection.destinationId ?? '', source: task.collection.destination }]
      : [task.pair.source, task.pair.copy];
  const found = await Promise.all([
    source.describe(ours.id, ours.source),
    !theirs || destination.reader.describe(theirs.id, theirs.source),
  ]);
  if (!found.every(Boolean)) throw new HandBack('the worker does not find that collection on both of its sides');
}

/** A standalone server is known only by its process. */
function isSameSide(a: Located, b: Located): boolean {
  return (
    isSameIdentity(a.identity, b.identity) &&
    ((a.identity.name ?? a.identity.id) !== undefined || a.instance === b.instance)
  );
}
