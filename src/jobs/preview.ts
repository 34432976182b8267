/** `mirror preview`: a stage's first documents, before and after. It writes nothing, and does not connect to the destination. */
import { Type } from '../bson/reader.js';
import { Branch } from '../bson/tree.js';
import { toValue } from '../bson/writer.js';
import { refuse } from '../engine/obstacles.js';
import { requireSource, sampleOf } from './checks.js';
import type { Stores } from './contracts.js';
import type { Shaped } from './failure.js';
import type { Stage } from './job.js';
import { queryOf } from './query.js';
import { changeAll, stepsOf } from './transform/paths.js';
import { Shaper } from './transform/shaper.js';
import { limitsOf, patiently, poolOf, type Session } from './work.js';

export interface Sample {
  readonly key: Buffer;
  /** With what `fields` drops or masks hidden, unless values are to be shown. */
  readonly before: Buffer;
  readonly after: Shaped;
}

export interface StagePreview {
  readonly stage: Stage;
  /** Missing if its source is still to be made by an earlier stage. */
  readonly samples: readonly Sample[] | undefined;
}

export async function preview(session: Session, count: number): Promise<StagePreview[]> {
  const { job, tracker } = session;
  for (const notice of job.notices) tracker.info(notice);
  const stores = session.connect();
  try {
    const previews: StagePreview[] = [];
    for (const stage of job.stages.filter(({ shard }) => !shard || shard.id === shard.all[0])) {
      const isMadeEarlier = previews.some((earlier) => earlier.stage.destination.namespace === stage.source.namespace);
      const sample = await patiently(session, () => samplesOf(session, stores, stage, count, isMadeEarlier));
      previews.push({ stage, samples: sample?.samples });
    }
    return previews;
  } finally {
    await stores.close();
  }
}

/** Nothing if the source is missing, and may be. */
export async function samplesOf(session: Session, stores: Stores, stage: Stage, count: number, mayBeMissing: boolean) {
  const limits = limitsOf(session, stage);
  const pool = poolOf(session, stage, limits);
  try {
    await pool?.check();
    const input = await stores.input(stage, limits);
    const times = { now: await input.clock() };
    const query = queryOf(stage, times);
    refuse(await input.blockers(query, false));
    if (mayBeMissing && !(await input.describe())) return undefined;
    const documents = await sampleOf(input, await requireSource(stage, input), query, count, session.stop);
    const shaper = new Shaper(stage, pool, times);
    const results = await shaper.shapeEach(documents);
    const { unmatched = [] } = (documents.length > 0 && shaper.edits) || {};
    if (unmatched.length > 0)
      session.tracker.warn(`none of these documents has ${unmatched.join(' or ')}, which fields is to hide.`);
    const shown = (document: Buffer) => (session.settings.showValues ? document : hidden(document, stage));
    const samples = documents.map(
      (document, index): Sample => ({
        key: shaper.shownKey(document),
        before: shown(document),
        after: results[index] as Shaped,
      }),
    );
    return { samples, outline: await input.outline() };
  } finally {
    pool?.close();
  }
}

function hidden(document: Buffer, { fields }: Stage): Buffer {
  const root = new Branch(Type.document, document);
  for (const path of [...(fields?.drop ?? []), ...(fields?.mask ?? [])])
    changeAll(root, stepsOf(path), () => toValue('(hidden)'));
  return root.toBuffer();
}
