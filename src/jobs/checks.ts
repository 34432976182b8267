/** What is checked before a job writes anything. */
import { documentAt, field } from '../bson/reader.js';
import { split } from '../bson/sequence.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import type { CollectionSpec } from '../engine/changes.js';
import { scoped } from '../engine/concurrency.js';
import type { CopyBatch, Log, ReadRequest, Source, Stored } from '../engine/contracts.js';
import { isOneDeployment } from '../engine/mapping.js';
import { refuse } from '../engine/obstacles.js';
import { wipeOf } from '../engine/overwrite-guard.js';
import type { Input, Query } from './contracts.js';
import type { FieldRules, Stage } from './job.js';
import { queryOf } from './query.js';
import type { Outline } from './stores/contracts.js';
import type { Session, Work } from './work.js';

const MAX_SAMPLE_BYTES = 32e6;

export async function requireSource(stage: Stage, input: Input): Promise<CollectionSpec> {
  const spec = await input.describe();
  if (spec) return spec;
  throw new MirrorError(
    `the source has no ${stage.source.table ? 'table' : 'collection'} ${stage.source.namespace}.`,
    "Check the job's connection and names. Nothing was written to its destination.",
    ExitCode.refused,
  );
}

export const storedOf = ({ id, namespace, kind, options }: CollectionSpec): Stored => ({
  id,
  source: namespace,
  kind,
  options,
});

export async function checkJob({ job, settings, tracker }: Session, works: readonly Work[]): Promise<void> {
  const isFollowed = job.mode === 'realtime';
  for (const [index, { stage, input, table }] of works.entries()) {
    const { source, destination, match, incremental } = stage;
    const isMadeEarlier = works
      .slice(0, index)
      .some(
        (earlier) =>
          earlier.stage.destination.namespace === source.namespace &&
          isOneDeployment(earlier.table.side, input.sourceOf({})),
      );
    refuse([
      ...(await input.blockers(queryOf(stage, { now: Date.now() }), isFollowed)),
      ...(await table.blockers(settings.drop ?? false)),
    ]);
    // A realtime job that has started learns of a drop from the source's log.
    const spec = isMadeEarlier || isFollowed ? undefined : await requireSource(stage, input);
    if (source.table && stage.fields && (await input.describe()))
      checkHiddenKey(stage.fields, await input.outline(), tracker);
    if (match && !(await table.hasIndexFor(match))) {
      const key = match.paths.map((path) => `${JSON.stringify(path)}: 1`).join(', ');
      const collation = match.ignoresCase ? ', {collation: {locale: "en", strength: 2}}' : '';
      tracker.warn(
        `no index of ${destination.namespace} serves the match by ${match.paths.join(' and ')}, so each batch scans all of it: createIndex({${key}}${collation}).`,
      );
    }
    const path = incremental?.field;
    const isIndexed = (index: Buffer) => field(documentAt(index, 'key') ?? index, path ?? '') !== undefined;
    if (spec && path && path !== '_id' && !spec.indexes.some(isIndexed))
      tracker.warn(`no index of ${source.namespace} has ${path}, so each run scans all of it.`);
    if (isFollowed && stage.conflicts === 'skip' && !stage.tracking) {
      tracker.warn(
        `with conflictResolution: skip, no update or delete reaches ${destination.namespace}, since the job cannot tell its documents from those that it kept. With a trackingCollection the job follows exactly the documents that it wrote.`,
      );
    }
  }
}

/** For `--drop` in a stage that has never run. */
export async function refuseWipe(
  { stop }: Session,
  { stage, input, table }: Work,
  spec: CollectionSpec,
): Promise<void> {
  if (!(await table.describe()) || (await sampleOf(input, spec, {}, 1, stop)).length > 0) return;
  const remedy = "Check that the job's source and destination are not swapped. If they are right, drop that yourself.";
  for await (const keys of table.keys())
    if (keys.length > 0) refuse([{ cause: wipeOf('--drop', [stage.destination.namespace]), remedy }]);
}

/** A table's key is in the `_id` as well as in its fields. */
function checkHiddenKey({ mask, drop }: FieldRules, { key, keyParts }: Outline, log: Log): void {
  for (const name of keyParts ?? key) {
    const copy = keyParts || key.length > 1 ? `_id.${name}` : '_id';
    if (mask.includes('_id') || mask.includes(copy)) continue;
    if (mask.includes(name))
      refuse([
        {
          cause: `fields masks ${name}, which is of the source's key, and so is in the _id too.`,
          remedy: `Mask ${copy} as well.`,
        },
      ]);
    if (drop.includes(name))
      log.warn(`fields drops ${name}, which is of the source's key, and so stays in the _id. Mask ${copy} to hide it.`);
  }
}

export async function* readAll(source: Source, stored: Stored, request: ReadRequest): AsyncGenerator<CopyBatch> {
  for (const range of await source.split(stored, request.size, 1, false)) yield* source.read(stored, range, request);
}

/** The first documents that the query gives. */
export async function sampleOf(
  input: Input,
  spec: CollectionSpec,
  query: Query,
  count: number,
  stop: AbortSignal,
): Promise<Buffer[]> {
  const source = input.sourceOf(query);
  const [stored, sample] = [storedOf(spec), [] as Buffer[]];
  const size = await source.measure(stored);

  await scoped(stop, async (signal) => {
    let held = 0;
    const batchSize = (bytes: number) => Math.max(Math.min(count, Math.floor(4e6 / bytes)), 1);
    for await (const { bytes } of readAll(source, stored, { after: 0n, signal, size, batchSize })) {
      sample.push(...split(bytes));
      held += bytes.length;
      if (sample.length >= count || held > MAX_SAMPLE_BYTES) return;
    }
  });
  stop.throwIfAborted();
  return sample.slice(0, count);
}
