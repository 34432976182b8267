/** A job's stages. One without `stages` is a single stage, called `main`. */
import { resolve } from 'node:path';
import { usageError } from '../../common/errors.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import type { Match, ModuleRules, Place, Shard, Stage } from '../job.js';
import { bothFields, fieldRulesOf } from './field-keys.js';
import { type Ends, endOf, placeOf, type Reading, type StageReading } from './places.js';
import { eventsOf, queriesOf } from './queries.js';
import { isScript, type KeyPath } from './read.js';
import { type PlaceKeys, RULE_KEYS, type Rules } from './schema.js';

export function stagesOf(reading: Reading): Stage[] {
  const { file, where } = reading;
  const { source, destination, stages } = file;
  if (!stages) {
    if (source && destination) return syncStages(reading, { source, destination, name: 'main' }, []);
    throw usageError(
      `${where([source ? 'destination' : 'source'])} is missing.`,
      'Give source and destination, each with connection, database and collection; or give stages.',
    );
  }
  if (source || destination)
    throw usageError(
      `${where([source ? 'source' : 'destination'])} cannot be used with stages.`,
      'Move it into a stage.',
    );

  const made: Stage[] = [];
  for (const [index, keys] of stages.entries()) {
    const at = ['stages', index];
    if (made.some(({ name }) => name === keys.name))
      throw usageError(`${where([...at, 'name'])} is that of an earlier stage.`, 'Give each stage its own name.');
    if (keys.type !== 'aggregation') {
      made.push(...syncStages(reading, keys, at));
      continue;
    }
    const input = referenced(reading, keys.input, [...at, 'input'], made, made.at(-1)?.destination);
    if (input.table)
      throw usageError(`${where([...at, 'input'])} is not in MongoDB.`, 'Only MongoDB runs an aggregation.');
    made.push({
      name: keys.name,
      source: input,
      destination: referenced(reading, keys.output, [...at, 'output'], [], input),
      ...queriesOf(reading, { aggregation: [keys.pipeline, [...at, 'pipeline']] }),
      conflicts: 'overwrite',
      verify: { ignore: [] },
    });
  }
  return made;
}

function referenced(
  reading: Reading,
  reference: string | PlaceKeys,
  at: KeyPath,
  earlier: readonly Stage[],
  beside: Place | undefined,
): Place {
  if (typeof reference !== 'string') return placeOf(reading, reference, at);
  const stage = earlier.find(({ name }) => name === reference);
  if (stage) return stage.destination;
  if (beside?.table) return beside;
  if (beside && /^(?!system\.)[^$\0.]+$/.test(reference))
    return { uri: beside.uri, namespace: `${databaseOf(beside.namespace)}.${reference}` };
  if (beside && /^[^/\\. "$\0]+\.(?!system\.)[^$\0.]+$/.test(reference))
    return { uri: beside.uri, namespace: reference };
  throw usageError(
    `${reading.where(at)} names no earlier stage or collection.`,
    'Give its connection, database and collection.',
  );
}

type SyncKeys = Rules & Ends & { name: string };

/** A stage for each shard of the destination, so that each has its own place in the source's changes. */
function syncStages(job: Reading, keys: SyncKeys, base: KeyPath): Stage[] {
  const { shards, shardColumn: column } =
    'collection' in keys.destination ? { shards: undefined, shardColumn: undefined } : keys.destination;
  const all = Object.keys(shards ?? {});
  if (shards ? all.length === 0 : column)
    throw usageError(
      `${job.where([...base, 'destination', 'shards'])} is missing or empty.`,
      "Give each shard's id with its connection.",
    );
  if (!shards) return [syncStage(job, keys, base, undefined)];
  return all.map((id) => {
    const name = base.length > 0 ? `${keys.name}/${id}` : id;
    return syncStage({ ...job, notice: id === all[0] ? job.notice : () => {} }, { ...keys, name }, base, {
      id,
      all,
      column,
    });
  });
}

function syncStage(job: Reading, keys: SyncKeys, base: KeyPath, shard: Shard | undefined): Stage {
  const rules: Rules = Object.fromEntries(RULE_KEYS.map((key) => [key, keys[key] ?? job.file[key]]));
  rules.fields = bothFields(base.length > 0 ? job.file.fields : undefined, rules.fields);
  const at: StageReading['at'] = (key, ...rest) => [...(keys[key] === undefined ? [] : base), key, ...rest];
  const reading: StageReading = { ...job, rules, source: 'collection' in keys.source ? keys.source : {}, at };
  const source = endOf(reading, 'source', keys.source, at('source'));
  const destination = endOf(reading, 'destination', keys.destination, at('destination'), shard?.id);
  checkStores(reading, source, destination);
  const { where, notice, mode } = reading;
  const { filter, aggregation } = reading.source;
  if ([filter, rules.filter, aggregation].filter(Boolean).length > 1) {
    throw usageError(
      `${where(rules.filter ? at('filter') : at('source', 'filter'))} stands beside another filter or an aggregation.`,
      'Keep one of them. An aggregation can begin with a $match.',
    );
  }
  const { conflictResolution: resolution = 'overwrite', mergeStrategy, trackingCollection } = rules;
  if (mergeStrategy && resolution !== 'merge') notice(at('mergeStrategy'), 'conflictResolution is not merge');
  const match = matchOf(reading);
  const isTracked = trackingCollection !== undefined && (mode === 'realtime' || match !== undefined);
  if (trackingCollection && !isTracked) notice(at('trackingCollection'), 'this job keeps all it needs in its bookmark');
  if (isTracked && trackingCollection === nameOf(destination.namespace))
    throw usageError(`${where(at('trackingCollection'))} is the destination itself.`, 'Give it a name of its own.');
  if (mode === 'realtime' && match && !isTracked) {
    throw usageError(
      `${where(at('duplicateDetection'))} matches by ${match.paths.join(' and ')}, and the source tells of a delete only by its _id: a realtime job could not find the document.`,
      'Add trackingCollection: NAME, a collection in which the job records where each document went.',
    );
  }
  return {
    name: keys.name,
    source,
    destination,
    shard,
    skipsCopy: rules.initialCopy === false,
    ...queriesOf(reading, {
      filter: filter ? [filter, at('source', 'filter')] : rules.filter && [rules.filter, at('filter')],
      aggregation: aggregation && [aggregation, at('source', 'aggregation')],
      incremental: reading,
    }),
    events: eventsOf(reading),
    fields: fieldRulesOf(reading, match),
    module: moduleOf(reading, shard),
    conflicts: resolution === 'merge' ? (mergeStrategy ?? 'shallow') : resolution,
    match,
    tracking: isTracked ? `${databaseOf(destination.namespace)}.${trackingCollection}` : undefined,
    verify: { ignore: rules.verify?.ignore ?? [], extras: rules.verify?.extras },
  };
}

function checkStores({ rules, at, where, mode }: StageReading, source: Place, destination: Place): void {
  if (rules.initialCopy === false && mode !== 'realtime')
    throw usageError(
      `${where(at('initialCopy'))} is false, which leaves only a realtime job anything to do.`,
      'Add mode: realtime, or remove it.',
    );
  const query = source.table && (['filter', 'incrementalSync', 'incrementalField'] as const).find((key) => rules[key]);
  if (query)
    throw usageError(
      `${where(at(query))} needs a source in MongoDB.`,
      'Leave documents out in a transform, and follow changes with mode: realtime.',
    );
  if (
    destination.table?.store === 'mysql' &&
    !destination.table.keys.table &&
    !source.table?.keys.tables &&
    !rules.transformation &&
    !rules.fields &&
    source.table
  )
    throw usageError(`${where(at('destination'))} has no table.`, 'Give it one.');
  const matching =
    destination.table && (['duplicateDetection', 'trackingCollection'] as const).find((key) => rules[key]);
  if (matching)
    throw usageError(
      `${where(at(matching))} needs a destination in MongoDB.`,
      'A table is matched by its primary key, which comes from the _id.',
    );
}

function matchOf({ rules, at, where }: StageReading): Match | undefined {
  const { method = '_id', field, fields, caseInsensitive = false } = rules.duplicateDetection ?? {};
  const given = { field: [field, 'custom_field'], fields: [fields, 'composite_key'] };
  for (const [key, [value, owner]] of Object.entries(given)) {
    if ((value !== undefined) === (method === owner)) continue;
    const problem = value === undefined ? `is missing, and method ${owner} needs it` : `belongs to method ${owner}`;
    throw usageError(`${where(at('duplicateDetection', key))} ${problem}.`, 'Correct one of the two.');
  }
  const paths = [...new Set(fields ?? [field ?? '_id'])];
  return paths.join() === '_id' && !caseInsensitive ? undefined : { paths, ignoresCase: caseInsensitive };
}

function moduleOf(
  { rules, at, where, notice, folder }: StageReading,
  shard: Shard | undefined,
): ModuleRules | undefined {
  const { transformation, params = {}, targetVersion, versionField = 'version' } = rules;
  const resolvesConflicts = rules.conflictResolution === 'custom';
  const routes = shard !== undefined && shard.column === undefined;
  if (rules.versionField && targetVersion === undefined) notice(at('versionField'), 'there is no targetVersion');
  if (transformation !== undefined) {
    const script = isScript(transformation) ? transformation : undefined;
    const path = resolve(folder, script ? 'transformation' : transformation.replaceAll('\\', '/'));
    return { path, script, params, targetVersion, versionField, resolvesConflicts, routes, shard: shard?.id };
  }
  if (rules.params !== undefined) notice(at('params'), 'there is no transformation');
  if (routes)
    throw usageError(
      `${where(at('destination', 'shards'))} needs a way to tell a row's shard.`,
      'Add shardColumn, or a transformation that exports shard(row).',
    );
  if (!resolvesConflicts && targetVersion === undefined) return undefined;
  throw usageError(
    `${where(at(resolvesConflicts ? 'conflictResolution' : 'targetVersion'))} needs a module.`,
    `Add transformation: ./FILE.mjs, and export ${resolvesConflicts ? 'resolveConflict' : 'migrations'} from it.`,
  );
}
