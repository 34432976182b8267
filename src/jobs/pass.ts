import { Bookmark } from '../bookmark/bookmark.js';
import { MirrorError } from '../common/errors.js';
import type { Context } from '../engine/context.js';
import type { Sink } from '../engine/contracts.js';
import { Mapping } from '../engine/mapping.js';
import { contextOf } from '../engine/open-context.js';
import { type Outcome, Run } from '../engine/run.js';
import { talliesOf } from '../engine/tallies.js';
import { Changes } from './changes.js';
import { Events } from './events.js';
import { unpacked } from './mark.js';
import { planPass } from './plan-pass.js';
import { Processor } from './processor.js';
import { queryOf } from './query.js';
import type { Pass } from './record.js';
import { engineStateOf, type StageRecord } from './record.js';

import { beginWrites, partsOf, type Running } from './running.js';
import { setupOf } from './setup.js';
import { sinkOf } from './sink.js';
import { patiently, type Work } from './work.js';

export async function runStage(running: Running, work: Work, mayDrop: boolean): Promise<Outcome> {
  const { outcome, isResumed } = await runPass(running, work, mayDrop);
  // What has changed since an old pass began is due too.
  return outcome === 'done' && isResumed && work.stage.incremental
    ? (await runPass(running, work, false)).outcome
    : outcome;
}

async function runPass(running: Running, work: Work, mayDrop: boolean) {
  const { saved, tracker, stop, quota } = running;
  const { stage, input } = work;
  running.progress.startOver();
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
    isConsistent: () => context.consistency.isConsistent,
    begin: () => beginWrites(running, work, record),
    between() {
      // The copy, and the changes that it may have missed, have put every document into the ledger.
      if (stage.tracking && bookmark.state.position >= bookmark.state.consistentAt) record.ids = undefined;
      return running.serve(processor, events);
    },
  });
  const bookmark = new Bookmark(saved.storeOf(pass, input.cursors), engineStateOf(pass, saved.store.name));
  const [{ progress }, { counts }] = [running, tracker];
  const { read: before, written } = counts;
  progress.stall = () => setup.destination.stall() ?? setup.source.stall() ?? work.limits.hold;
  const context = await contextOf(
    setup,
    bookmark,
    new Mapping(setup, bookmark.state),
    await patiently(running, () => setup.source.now()),
  );
  if (stage.source.storedAs) await patiently(running, () => nameCopy(context, stage.source.namespace));
  const outcome = await new Run(context, undefined, stop).toEnd();
  const isWhole = outcome === 'done' && !isResumed && !pass.since;
  if (isWhole && counts.read === before && stage.filter)
    tracker.warn(
      `the filter matches no document of ${stage.source.namespace}. A date in it is written {$date: "2026-03-02"}, and an ObjectId {$oid: "…"}.`,
    );
  const { unmatched = [] } = (isWhole && counts.read > before && processor.parts.shaper.edits) || {};
  if (unmatched.length > 0)
    tracker.warn(
      `no document of ${stage.source.namespace} has ${unmatched.join(' or ')}, which the job masks or drops: check the spelling.`,
    );
  const unmet = (isWhole && !stage.skipsCopy && counts.written > written && work.table.rows?.unmetSets?.()) || [];
  if (unmet.length > 0)
    tracker.warn(
      `no document that was written has an array at ${unmet.join(' or ')}, which is in sets: check the spelling. A path has no array indexes.`,
    );
  if (outcome === 'done') await patiently(running, () => endPass(running, work, record, pass));
  return { outcome, isResumed };
}

/** The engine would show the copy under its name in the bookmark. */
async function nameCopy(context: Context, namespace: string): Promise<void> {
  const pending = [...context.bookmark.state.collections.values()].filter(({ options }) => options);
  for (const { collection, tally } of await talliesOf(context, pending))
    context.progress.copies.set(collection.id, { ...tally, namespace });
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
  await table.rows?.loaded?.();
  record.sessions = [];
  if (!pass.isFollowed) Object.assign(record, { mark: pass.mark, pass: undefined });
  await saved.save();
}
