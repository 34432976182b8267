/** Decides whether a stage resumes its pass or begins one, and makes the first writes. */
import assert from 'node:assert';
import { formatState } from '../bookmark/format.js';
import { ExitCode } from '../common/errors.js';
import type { CollectionSpec } from '../engine/changes.js';
import { freshState } from '../engine/draft.js';
import { Mapping } from '../engine/mapping.js';
import { refuseWipe, requireSource, sampleOf } from './checks.js';
import type { Parts } from './delivery.js';
import { isFailure } from './failure.js';
import { nextMark, packed, sinceOf, unpacked } from './mark.js';
import { checkHiddenPaths } from './mistyped-fields.js';
import { queryOf } from './query.js';
import type { Pass } from './record.js';
import { engineStateOf } from './record.js';
import { beginWrites, partsOf, type Running } from './running.js';
import { setupOf } from './setup.js';
import { recordOf } from './stage-record.js';
import type { Work } from './work.js';

/** How many documents a realtime job tries at its start, to see whether it could find them again. */
const PROBED_DOCUMENTS = 200;

export async function planPass(running: Running, work: Work, mayDrop: boolean) {
  const { job, saved, tracker } = running;
  const { stage, input, table } = work;
  const isFollowed = job.mode === 'realtime';
  const found = await input.describe();
  const record = await recordOf(running, saved, work, found);
  if (record.pass) {
    const { position, spool } = engineStateOf(record.pass, saved.store.name);
    if (record.pass.cursor) input.cursors?.set(position, record.pass.cursor);
    if (isFollowed && !spool) await input.sourceOf({}).requireHistory(position);
    tracker.info(`resuming ${stage.source.namespace} -> ${stage.destination.namespace}`);
    await table.open();
    return { record, pass: record.pass, isResumed: true };
  }
  const now = await input.clock();
  const mark = unpacked(record.mark);
  const since = mark && sinceOf(mark, stage);
  const query = queryOf(stage, { now, since });
  const next = stage.incremental && (await nextMark(stage, input, mark, now, tracker));
  // The position comes after the mark, so that every member has what the mark was read from, and before the collection's id.
  const position = await input.start(isFollowed);
  const spec = await requireSource(stage, input);
  const drops = mayDrop && !mark;
  if (drops && record.now === undefined) await refuseWipe(running, work, spec);
  if (drops || !record.destination.id || stage.tracking) record.ids = undefined;
  if (!mark) await checkHiddenPaths(partsOf(running, work, record, now), spec);
  if (isFollowed) await probe(partsOf(running, work, record, now), spec);

  await beginWrites(running, work, record);
  if (drops) {
    tracker.info(`dropping ${stage.destination.namespace}, where it is there`);
    await table.drop();
  }
  if (drops || !record.destination.id) await table.ledger?.clear();
  const destination = { ...record.destination, id: await table.open() };
  const setup = setupOf(running, work, query, () => assert.fail('the plan opens no sink'));
  const state = freshState(setup, position, position);
  const mapping = new Mapping(setup, state);
  mapping.add([mapping.collectionOf({ ...spec, indexes: [] })], []);
  const pass: Pass = {
    since: packed(since),
    mark: packed(next),
    isFollowed,
    cursor: input.cursors?.at(position),
    bookmark: JSON.parse(formatState(state)),
  };
  Object.assign(record, { now, pass, destination, source: { ...record.source, id: spec.id } });
  await saved.save();
  tracker.info(
    `${mark ? 'reading what has changed in' : 'reading'} ${stage.source.namespace} -> ${stage.destination.namespace}`,
  );
  return { record, pass, isResumed: false };
}

async function probe({ input, query, shaper, homes, table, stop }: Parts, spec: CollectionSpec): Promise<void> {
  if (!homes || shaper.isIdle || table.ledger) return;
  const sample = await sampleOf(input, spec, query, PROBED_DOCUMENTS, stop);
  const results = await shaper.shape(sample.map((document) => ({ document, event: 'copy' })));
  const shapes = results.flatMap((documents, index) =>
    isFailure(documents) ? [] : { key: sample[index] as Buffer, documents, mayBeThere: false },
  );
  await homes.of(shapes, ExitCode.refused);
}
