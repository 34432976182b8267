/** A job's stages. One without `stages` is a single stage, called `main`. */
import { resolve } from 'node:path';
import { databaseOf } from '../../namespaces/namespace.js';
import type { Match, ModuleRules, Place, Stage } from '../job.js';
import { bothFields, fieldRulesOf } from './field-keys.js';
import { placeOf, type Reading, type StageReading } from './places.js';
import { eventsOf, queriesOf } from './queries.js';
import { isScript, type KeyPath, wrong } from './read.js';
import { type PlaceKeys, RULE_KEYS, type Rules, type SourceKeys } from './schema.js';

export function stagesOf(reading: Reading): Stage[] {
  const { file, where, mode } = reading;
  const { source, destination, stages } = file;
  if (!stages) {
    if (source && destination) return [syncStage(reading, { source, destination, name: 'main' }, [])];
    throw wrong(
      `${where([source ? 'destination' : 'source'])} is missing.`,
      'Give source and destination, each with connection, database and collection; or give stages.',
    );
  }
  if (source || destination)
    throw wrong(`${where([source ? 'source' : 'destination'])} cannot be used with stages.`, 'Move it into a stage.');
  if (mode === 'realtime' && stages.length > 1)
    throw wrong(`${where(['stages'])} cannot be realtime: the first would never end.`, 'Make each a job of its own.');
  const made: Stage[] = [];
  for (const [index, keys] of stages.entries()) {
    const at = ['stages', index];
    if (made.some(({ name }) => name === keys.name))
      throw wrong(`${where([...at, 'name'])} is that of an earlier stage.`, 'Give each stage its own name.');
    if (keys.type !== 'aggregation') {
      made.push(syncStage(reading, keys, at));
      continue;
    }
    const input = referenced(reading, keys.input, [...at, 'input'], made, made.at(-1)?.destination);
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
  if (beside && /^(?!system\.)[^$\0.]+$/.test(reference))
    return { uri: beside.uri, namespace: `${databaseOf(beside.namespace)}.${reference}` };
  if (beside && /^[^/\\. "$\0]+\.(?!system\.)[^$\0.]+$/.test(reference))
    return { uri: beside.uri, namespace: reference };
  throw wrong(
    `${reading.where(at)} names no earlier stage or collection.`,
    'Give its connection, database and collection.',
  );
}

type SyncKeys = Rules & { name: string; source: SourceKeys; destination: PlaceKeys };

function syncStage(job: Reading, keys: SyncKeys, base: KeyPath): Stage {
  const rules: Rules = Object.fromEntries(RULE_KEYS.map((key) => [key, keys[key] ?? job.file[key]]));
  rules.fields = bothFields(base.length > 0 ? job.file.fields : undefined, rules.fields);
  const at: StageReading['at'] = (key, ...rest) => [...(keys[key] === undefined ? [] : base), key, ...rest];
  const reading = { ...job, rules, source: keys.source, at };
  const { where, notice, mode } = reading;
  const { filter, aggregation } = keys.source;
  if ([filter, rules.filter, aggregation].filter(Boolean).length > 1) {
    throw wrong(
      `${where(rules.filter ? at('filter') : at('source', 'filter'))} stands beside another filter or an aggregation.`,
      'Keep one of them. An aggregation can begin with a $match.',
    );
  }
  const { conflictResolution: resolution = 'overwrite', mergeStrategy, trackingCollection } = rules;
  if (mergeStrategy && resolution !== 'merge') notice(at('mergeStrategy'), 'conflictResolution is not merge');
  const match = matchOf(reading);
  const isTracked = trackingCollection !== undefined && (mode === 'realtime' || match !== undefined);
  if (trackingCollection && !isTracked) notice(at('trackingCollection'), 'this job keeps all it needs in its bookmark');
  if (isTracked && trackingCollection === keys.destination.collection)
    throw wrong(`${where(at('trackingCollection'))} is the destination itself.`, 'Give it a name of its own.');
  if (mode === 'realtime' && match && !isTracked) {
    throw wrong(
      `${where(at('duplicateDetection'))} matches by ${match.paths.join(' and ')}, and the source tells of a delete only by its _id: a realtime job could not find the document.`,
      'Add trackingCollection: NAME, a collection in which the job records where each document went.',
    );
  }
  return {
    name: keys.name,
    source: placeOf(reading, keys.source, at('source')),
    destination: placeOf(reading, keys.destination, at('destination')),
    ...queriesOf(reading, {
      filter: filter ? [filter, at('source', 'filter')] : rules.filter && [rules.filter, at('filter')],
      aggregation: aggregation && [aggregation, at('source', 'aggregation')],
      incremental: reading,
    }),
    events: eventsOf(reading),
    fields: fieldRulesOf(reading, match),
    module: moduleOf(reading),
    conflicts: resolution === 'merge' ? (mergeStrategy ?? 'shallow') : resolution,
    match,
    tracking: isTracked ? `${keys.destination.database}.${trackingCollection}` : undefined,
    verify: { ignore: rules.verify?.ignore ?? [], extras: rules.verify?.extras },
  };
}

function matchOf({ rules, at, where }: StageReading): Match | undefined {
  const { method = '_id', field, fields, caseInsensitive = false } = rules.duplicateDetection ?? {};
  const given = { field: [field, 'custom_field'], fields: [fields, 'composite_key'] };
  for (const [key, [value, owner]] of Object.entries(given)) {
    if ((value !== undefined) === (method === owner)) continue;
    const problem = value === undefined ? `is missing, and method ${owner} needs it` : `belongs to method ${owner}`;
    throw wrong(`${where(at('duplicateDetection', key))} ${problem}.`, 'Correct one of the two.');
  }
  const paths = [...new Set(fields ?? [field ?? '_id'])];
  return paths.join() === '_id' && !caseInsensitive ? undefined : { paths, ignoresCase: caseInsensitive };
}

function moduleOf({ rules, at, where, notice, folder }: StageReading): ModuleRules | undefined {
  const { transformation, params = {}, targetVersion, versionField = 'version' } = rules;
  const resolvesConflicts = rules.conflictResolution === 'custom';
  if (rules.versionField && targetVersion === undefined) notice(at('versionField'), 'there is no targetVersion');
  if (transformation !== undefined) {
    const script = isScript(transformation) ? transformation : undefined;
    const path = resolve(folder, script ? 'transformation' : transformation.replaceAll('\\', '/'));
    return { path, script, params, targetVersion, versionField, resolvesConflicts };
  }
  if (rules.params !== undefined) notice(at('params'), 'there is no transformation');
  if (!resolvesConflicts && targetVersion === undefined) return undefined;
  throw wrong(
    `${where(at(resolvesConflicts ? 'conflictResolution' : 'targetVersion'))} needs a module.`,
    `Add transformation: ./FILE.mjs, and export ${resolvesConflicts ? 'resolveConflict' : 'migrations'} from it.`,
  );
}
