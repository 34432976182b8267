/** Compares a stage with what the bookmark says of it, and forgets whatever no longer holds. */

import { hash } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { formatState } from '../bookmark/format.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import type { CollectionSpec } from '../engine/changes.js';
import { isSameIdentity } from '../engine/resume.js';
import { removeSpool } from '../engine/spool.js';
import { requireSource } from './checks.js';
import { isWithin } from './file/field-keys.js';
import { type Job, type Stage, storedNameOf } from './job.js';
import { engineStateOf, type JobBookmark, type StageRecord, spoolOf } from './record.js';
import { seal } from './transform/mask.js';
import type { Session, Work } from './work.js';

const digest = (content: unknown) =>
  hash(
    'sha256',
    JSON.stringify(content, (_, value: unknown) => (typeof value === 'bigint' ? `${value}` : value)),
  ).slice(0, 16);

function rulesOf(
  { mode }: Job,
  {
    source,
    destination,
    shard,
    skipsCopy,
    filter,
    aggregation,
    incremental,
    fields,
    module,
    conflicts,
    match,
    tracking,
  }: Stage,
  storing: unknown,
): string {
  const keyed = fields && { ...fields, maskKey: fields.mask.length > 0 && seal(Buffer.alloc(0), fields.maskKey) };
  return digest([
    mode === 'realtime',
    filter,
    aggregation,
    incremental?.field,
    keyed,
    module?.targetVersion,
    conflicts,
    match,
    tracking,
    ...(source.table || destination.table || skipsCopy
      ? [{ ...source.table?.keys, maxReadCapacity: undefined }, shard?.all, shard?.column, skipsCopy]
      : []),
    ...(storing ? [storing] : []),
  ]);
}

async function moduleOf({ module }: Stage): Promise<string | undefined> {
  return module && digest([module.script ?? (await readFile(module.path, 'latin1').catch(() => '')), module.params]);
}

const masksKey = ({ fields, match }: Stage) =>
  (match?.paths ?? ['_id']).some((path) =>
    fields?.mask.some((masked) => isWithin(path, masked) || isWithin(masked, path)),
  );

/** No digest is this. */
const FORCED = 'forced';

const NO_COPY = 'since the job has initialCopy: false. Remove that key to copy everything.';

/** For `--forceDump`. With `keepsPlace`, a realtime stage is copied again and still gets the deletes since it stopped. */
export async function force(record: StageRecord, keepsPlace: boolean): Promise<void> {
  if (keepsPlace && record.pass?.isFollowed) record.rules = FORCED;
  else await forget(Object.assign(record, { ids: undefined }));
}

/** Whether the changes since that pass stopped can still be applied. */
async function canGoOn(
  { pass }: StageRecord,
  { input }: Work,
  spec: CollectionSpec | undefined,
  where: string,
): Promise<boolean> {
  try {
    const state = pass && engineStateOf(pass, where);
    if (!state || state.spool || !state.collections.has(spec?.id ?? '')) return false;
    if (pass?.cursor) input.cursors?.set(state.position, pass.cursor);
    await input.sourceOf({}).requireHistory(state.position);
    return true;
  } catch (error) {
    if (error instanceof MirrorError) return false;
    throw error;
  }
}

async function forget(record: StageRecord): Promise<void> {
  const spool = spoolOf(record.pass);
  if (spool) await removeSpool(spool);
  Object.assign(record, { mark: undefined, pass: undefined });
}

async function presentOf(job: Job, { stage, input, table }: Work, spec: CollectionSpec | undefined) {
  return {
    source: { identity: input.sourceOf({}).identity, namespace: storedNameOf(stage.source), id: spec?.id },
    destination: {
      identity: table.side.identity,
      namespace: storedNameOf(stage.destination),
      id: await table.describe(),
    },
    rules: rulesOf(job, stage, table.rows?.rules),
    module: await moduleOf(stage),
  };
}

type Present = Awaited<ReturnType<typeof presentOf>>;

function recordIn(bookmark: JobBookmark, name: string, present: Present): StageRecord {
  const record = bookmark.stage(name) ?? { name, ...present, sessions: [] };
  if (!bookmark.state.stages.includes(record)) bookmark.state.stages.push(record);
  return record;
}

const movedEnd = (record: StageRecord, present: Present) =>
  (['source', 'destination'] as const).find(
    (side) =>
      !isSameIdentity(record[side].identity, present[side].identity) ||
      record[side].namespace !== present[side].namespace,
  );

function anotherEnd(record: StageRecord, side: 'source' | 'destination', where: string): MirrorError {
  return new MirrorError(
    `the bookmark ${where} belongs to another ${side}: ${record[side].namespace} on ${record[side].identity.name ?? 'a standalone server'}.`,
    "Nothing was written. Check the job's connections and collections; if the change is meant, run the job with --forceDump.",
    ExitCode.refused,
  );
}

/** For a retry. A source that is another, or missing, would look as if every document had been deleted. */
export async function requireSameEnds(job: Job, bookmark: JobBookmark, work: Work): Promise<StageRecord> {
  const present = await presentOf(job, work, await requireSource(work.stage, work.input));
  const record = recordIn(bookmark, work.stage.name, present);
  const moved = movedEnd(record, present);
  if (moved) throw anotherEnd(record, moved, bookmark.store.name);
  return record;
}

/** The stage's record, with a pass only if that can go on. */
export async function recordOf(
  { job, tracker }: Session,
  bookmark: JobBookmark,
  work: Work,
  spec: CollectionSpec | undefined,
): Promise<StageRecord> {
  const { stage } = work;
  const where = bookmark.store.name;
  const present = await presentOf(job, work, spec);
  const record = recordIn(bookmark, stage.name, present);
  const moved = movedEnd(record, present);
  if (record.rules === FORCED && (moved || !(await canGoOn(record, work, spec, where)))) {
    if (!moved)
      tracker.warn(
        stage.skipsCopy
          ? `what the source has changed since the job stopped does not reach ${stage.destination.namespace}, ${NO_COPY}`
          : `what the source has deleted since the job stopped stays in ${stage.destination.namespace}. --forceDump --drop removes it.`,
      );
    await forget(record);
  }
  const isUnderWay = Boolean(record.pass ?? record.mark);
  if (moved && isUnderWay) throw anotherEnd(record, moved, where);
  const startAgain = async (reason: string) => {
    const { namespace } = stage.source;
    const outcome = stage.skipsCopy
      ? `but ${namespace} is not read again, ${NO_COPY}`
      : `so all of ${namespace} is read again.`;
    if (isUnderWay) tracker.warn(`${reason}, ${outcome}`);
    await forget(record);
  };
  const isFollowing = record.pass?.isFollowed && job.mode === 'realtime';
  if (moved || record.destination.id !== present.destination.id) {
    record.ids = undefined;
    await startAgain(`${stage.destination.namespace} was dropped or replaced`);
  } else if (record.source.id !== present.source.id && !isFollowing) {
    await startAgain('the source collection was replaced');
  } else if (record.rules !== present.rules && record.pass && isFollowing) {
    const [isForced, { namespace }] = [record.rules === FORCED, stage.source];
    tracker.warn(
      stage.skipsCopy
        ? `${isForced ? '' : 'the job has changed, but '}${namespace} is not copied again, ${NO_COPY}`
        : `${isForced ? '' : 'the job has changed, so '}${namespace} is copied again. What the job no longer selects stays.`,
    );
    const state = engineStateOf(record.pass, where);
    for (const collection of state.collections.values())
      Object.assign(collection, { options: spec?.options, ranges: undefined, copied: undefined });
    record.pass.bookmark = JSON.parse(formatState(state));
  } else if (record.rules !== present.rules) {
    await startAgain('the job has changed');
    if (masksKey(stage)) {
      tracker.warn(
        `the job has changed, and masks what documents are matched by. If its mask key is another, what it wrote before stays in ${stage.destination.namespace} beside the new documents: --forceDump --drop removes it.`,
      );
    }
  } else if (record.module !== present.module && isUnderWay) {
    tracker.warn(
      'the transformation has changed: documents that were written before stay as they are. --forceDump writes all again.',
    );
  }
  return Object.assign(record, present);
}
