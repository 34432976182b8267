/** Runs a stage on the engine: one pass over its source, and in realtime the changes after it. */
import { Bookmark } from '../bookmark/bookmark.js';
import { formatState } from '../bookmark/format.js';
import type { CollectionSpec } from '../engine/changes.js';
import type { RunOptions, Setup } from '../engine/context.js';
import type { Sink } from '../engine/contracts.js';
import { freshState } from '../engine/draft.js';
import { Mapping } from '../engine/mapping.js';
import { contextOf } from '../engine/open-context.js';
import { type Outcome, Run } from '../engine/run.js';
import { ExitCode, MirrorError } from '../errors.js';
import { routeBetween } from '../namespaces/route.js';
import { MB } from '../units.js';
import { Changes } from './changes.js';
import { requireSource, sampleOf } from './checks.js';
import type { Query } from './contracts.js';
import { Events } from './events.js';
import { isFailure } from './failure.js';
import type { Queue } from './letters/queue.js';
import { nextMark, packed, sinceOf, unpacked } from './mark.js';
import { type Parts, Processor } from './processor.js';
import { queryOf } from './query.js';
import type { Quota } from './quota.js';
import { engineStateOf, type JobBookmark, type StageRecord } from './record.js';
import { sinkOf } from './sink.js';
import { recordOf } from './stage-record.js';
import { Shaper } from './transform/shaper.js';
import { patiently, retryTimeOf, type Session, type Work } from './work.js';
import { Homes } from './write/homes.js';

/** What the stages of one run share. Its `stop` is also aborted by the job's limits. */
export interface Running extends Session {
  readonly saved: JobBookmark;
  readonly queue: Queue;
  readonly quota: Quota;
  /** Answers a `mirror retry` from another process, if one is waiting. */
  serve(processor: Processor, events: Events): Promise<void>;
}

type Pass = NonNullable<StageRecord['pass']>;

/** How many documents a realtime job tries at its start, to see whether it could find them again. */
const PROBED_DOCUMENTS = 200;
/** A job keeps a few objects for each document. In larger batches they outlive the young heap, and cost more to collect. */
const DEFAULT_BATCH_SIZE = 1000;

export async function runStage(running: Running, work: Work, mayDrop: boolean): Promise<Outcome> {
  const { outcome, isResumed } = await runPass(running, work, mayDrop);
  // What has changed since an old pass began is due too.
  return outcome === 'done' && isResumed && work.stage.incremental
    ? (await runPass(running, work, false)).outcome
    : outcome;
}

export function partsOf(
  running: Omit<Running, 'quota' | 'serve'>,
  { stage, input, table, pool }: Work,
  record: StageRecord,
  now: number,
): Parts {
  const { job, saved, queue, tracker, stop } = running;
  const shaper = new Shaper(stage, pool, { now });
  const homes =
    (stage.match && !stage.tracking) || stage.conflicts === 'skip'
      ? undefined
      : new Homes(shaper, record, job.mode === 'realtime', saved.save);
  return {
    stage,
    input,
    query: queryOf(stage, { now }),
    table,
    shaper,
    homes,
    queue,
    tracker,
    errors: job.errors,
    stop,
  };
}

export async function beginWrites(
  { saved }: Pick<Running, 'saved'>,
  { table }: Work,
  record: StageRecord,
): Promise<void> {
  record.sessions = await table.begin(record.sessions);
  await saved.save();
}

async function runPass(running: Running, work: Work, mayDrop: boolean) {
  const { saved, tracker, stop, quota } = running;
  const { stage, input } = work;
  tracker.progress.startOver();
  const { record, pass, isResumed } = await patiently(running, () => planPass(running, work, mayDrop));
  const now = record.now ?? Date.now();
  const processor = new Processor(partsOf(running, work, record, now));
  const setup = setupOf(running, work, queryOf(stage, { now, since: unpacked(pass.since) }), () => sink);
  const events = new Events(stage, input, setup.source, now);
  const sink: Sink = sinkOf({
    processor,
    events,
    quota,
    changes: new Changes(processor.parts, setup.source, events),
    destinationId: record.destination.id ?? '',
    begin: () => beginWrites(running, work, record),
    between() {
      // The copy, and the changes that it may have missed, have put every document into the ledger.
      if (stage.tracking && bookmark.state.position >= bookmark.state.consistentAt) record.ids = undefined;
      return running.serve(processor, events);
    },
  });
  const bookmark = new Bookmark(saved.storeOf(pass), engineStateOf(pass, saved.store.name));
  const { progress, counts } = tracker;
  const before = counts.read;
  progress.stall = () => setup.destination.stall() ?? setup.source.stall() ?? work.limits.hold;
  const context = await contextOf(
    setup,
    bookmark,
    new Mapping(setup, bookmark.state),
    await patiently(running, () => setup.source.now()),
  );
  const outcome = await new Run(context, undefined, stop).toEnd();
  const isWhole = outcome === 'done' && !isResumed && !pass.since;
  if (isWhole && counts.read === before && stage.filter)
    tracker.warn(
      `the filter matches no document of ${stage.source.namespace}. A date in it is written {$date: "2026-03-02"}, and an ObjectId {$oid: "…"}.`,
    );
  const { unmatched = [] } = (isWhole && counts.read > before && processor.parts.shaper.edits) || {};
  if (unmatched.length > 0)
    tracker.warn(
      `no document of ${stage.source.namespace} has ${unmatched.join(' or ')}, which fields is to hide: check the spelling.`,
    );
  if (outcome === 'done') await patiently(running, () => endPass(running, work, record, pass));
  return { outcome, isResumed };
}

async function planPass(running: Running, work: Work, mayDrop: boolean) {
  const { job, saved, tracker } = running;
  const { stage, input, table } = work;
  const isFollowed = job.mode === 'realtime';
  const found = await input.describe();
  const record = await recordOf(running, saved, work, found);
  if (record.pass) {
    const { position, spool } = engineStateOf(record.pass, saved.store.name);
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
  if (drops || !record.destination.id || stage.tracking) record.ids = undefined;
  if (isFollowed) await probe(partsOf(running, work, record, now), spec);

  await beginWrites(running, work, record);
  if (drops) await table.drop();
  if (drops || !record.destination.id) await table.ledger?.clear();
  const destination = { ...record.destination, id: await table.open() };
  const setup = setupOf(running, work, query, undefined);
  const state = freshState(setup, position, position);
  const mapping = new Mapping(setup, state);
  mapping.add([mapping.collectionOf({ ...spec, indexes: [] })], []);
  const pass: Pass = { since: packed(since), mark: packed(next), isFollowed, bookmark: JSON.parse(formatState(state)) };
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

async function endPass(
  { saved }: Running,
  { stage, input, table }: Work,
  record: StageRecord,
  pass: Pass,
): Promise<void> {
  const isSourceKept = pass.isFollowed || (await input.describe())?.id === record.source.id;
  if (!isSourceKept || (await table.describe()) !== record.destination.id) {
    const { namespace } = isSourceKept ? stage.destination : stage.source;
    throw new MirrorError(
      `${namespace} was dropped or replaced during the run.`,
      'Run the job again: it starts from the beginning.',
    );
  }
  record.sessions = [];
  if (!pass.isFollowed) Object.assign(record, { mark: pass.mark, pass: undefined });
  await saved.save();
}

function setupOf(
  { job, settings, tracker, quota }: Running,
  { stage, input, table, limits }: Work,
  query: Query,
  sink: (() => Sink) | undefined,
): Setup {
  const isFollowed = job.mode === 'realtime';
  const batchSize = settings.batchSize ?? job.load.batchSize;
  const options: RunOptions = {
    ...routeBetween(stage.source.namespace, stage.destination.namespace),
    once: !isFollowed || (settings.once ?? false),
    drop: false,
    forceDump: false,
    resync: false,
    dropExtras: false,
    skipDiskSpaceCheck: true,
    shardKeys: new Map(),
    indexes: false,
    indexesFirst: false,
    users: false,
    consistent: false,
    tailOnly: false,
    rangeBytes: limits.parallel === 1 ? Number.POSITIVE_INFINITY : (settings.rangeBytes ?? 64 * MB),
    maxBatchChanges: batchSize,
    retryForMS: retryTimeOf(settings),
    maxReplicaLagMS: 10_000,
  };
  const source = quota.over(input.sourceOf(query), input.mayRepeat(query), batchSize ?? DEFAULT_BATCH_SIZE);
  // The table has been checked, and a job writes into whatever it holds.
  const destination = {
    ...table.destination,
    blockers: async () => [],
    lost: async () => [],
    ...(sink && { open: sink }),
  };
  return {
    source: { ...source, isLive: isFollowed },
    destination,
    options,
    limits,
    progress: tracker.progress,
    log: tracker,
  };
}
