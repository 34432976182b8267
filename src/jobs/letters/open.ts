import { hash } from 'node:crypto';
import { ExitCode, MirrorError } from '../../common/errors.js';
import { formatCount } from '../../common/units.js';
import type { Stores } from '../contracts.js';
import { storedNameOf } from '../job.js';
import type { JobState } from '../record.js';
import { patiently, type Session, type Work } from '../work.js';
import { letterFile } from './file.js';
import { Queue } from './queue.js';

function endsOf({ stage, input, table }: Work): [name: string, digest: string] {
  const [source, destination] = [stage.source, stage.destination].map(storedNameOf);
  const ends = [input.sourceOf({}).identity, source, table.side.identity, destination];
  return [stage.name, hash('sha256', JSON.stringify(ends)).slice(0, 16)];
}

export function openQueue(session: Session, works: readonly Work[], stores: Stores): Promise<Queue> {
  const { job, tracker } = session;
  const { queue, aborts } = job.errors;
  return patiently(session, async () => {
    const store = typeof queue === 'string' ? letterFile(queue, job, tracker) : await stores.letters(queue);
    if (!aborts) await store.checkUsable();
    return Queue.open(store, tracker, new Map(works.map(endsOf)));
  });
}

/** Notes in the bookmark where the letters are. Throws if the job has turned away from some, which no run would read again. */
export function claimQueue({ job }: Session, state: JobState, queue: Queue, lettersBefore: number): void {
  const present = `${queue.name} (as ${job.name})`;
  if (state.queue && state.queue !== present && lettersBefore > 0 && queue.all.length === 0) {
    throw new MirrorError(
      `the job has left ${formatCount(lettersBefore, 'dead letter')} in ${state.queue}, and now looks in ${present}.`,
      'Nothing was written. Change its queue and name back and run mirror retry first; or move the letters; or read everything again with --forceDump.',
      ExitCode.refused,
    );
  }
  state.queue = present;
}
