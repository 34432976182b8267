/** Tries a stage's dead letters again, from what the source has now. */
import { identityOf } from '../bson/key.js';
import { formatCount } from '../common/units.js';
import { type Item, wanted } from './delivery.js';
import type { Events } from './events.js';
import type { Processor } from './processor.js';

const CHUNK = 1000;

/** `events` are those of a realtime job. */
export async function retryStage(processor: Processor, events: Events | undefined): Promise<void> {
  const { stage, input, query, shaper, queue, tracker, stop, homes } = processor.parts;
  const letters = queue.all.filter((letter) => letter.stage === stage.name);
  const before = new Set(letters);
  const keys = letters.flatMap(({ stored }) => shaper.sourceKey(stored) ?? []);
  if (keys.length < letters.length)
    tracker.warn(
      `${formatCount(letters.length - keys.length, 'dead letter')} cannot be read with this mask key, and stay.`,
    );
  // Where the destination's own documents are kept or merged into, one with that key need not be the job's.
  const mayRemove = events !== undefined || stage.conflicts === 'overwrite' || stage.tracking !== undefined;
  const keepsDeleted = events !== undefined && !(await events.followsDeletes());
  for (let from = 0; from < keys.length && !stop.aborted; from += CHUNK) {
    const some = keys.slice(from, from + CHUNK);
    const open = new Map(some.map((key) => [identityOf(key), key]));
    for await (const documents of input.current([...open.values()], query)) {
      for (const document of documents) open.delete(identityOf(document));
      await processor.process(
        documents.map((document) => wanted(document, events ? 'update' : 'copy', mayRemove)),
        true,
      );
    }
    const unmatched = new Set<string>();
    for await (const documents of keepsDeleted ? input.current([...open.values()], {}) : [])
      for (const document of documents) unmatched.add(identityOf(document));
    if (keepsDeleted ? unmatched.size < open.size : open.size > 0 && !(mayRemove && (stage.tracking || homes?.canTell)))
      tracker.warn(
        `documents of ${stage.source.namespace} were deleted, or left the filter, while they were dead letters: ${stage.destination.namespace} keeps what it had of them.`,
      );
    const gone = [...open].map(([identity, document]): Item => {
      const mayBeThere = mayRemove && (!keepsDeleted || unmatched.has(identity));
      return { document, event: 'delete', isWanted: false, mayBeThere };
    });
    await processor.process(gone, true);
    queue.clear(
      stage.name,
      some.map((key) => shaper.storedKey(key)),
      (letter) => before.has(letter),
    );
  }
  await queue.flush();
}
