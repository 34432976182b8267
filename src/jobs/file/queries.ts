/** The keys that say what a stage reads. */

import { usageError } from '../../common/errors.js';
import type { Stage } from '../job.js';
import type { Reading, StageReading } from './places.js';
import { isPlainObject, type KeyPath } from './read.js';
import { templateOf } from './values.js';

interface Given {
  readonly filter?: readonly [Record<string, unknown>, KeyPath] | undefined;
  readonly aggregation?: readonly [Record<string, unknown>[], KeyPath] | undefined;
  readonly incremental?: StageReading;
}

export function queriesOf(reading: Reading, given: Given): Pick<Stage, 'filter' | 'aggregation' | 'incremental'> {
  const { where, mode, notice } = reading;
  const [filter, aggregation] = [given.filter, given.aggregation].map(
    (one) => one && templateOf(one[0], one[1], where),
  );
  const [steps = [], stepsAt = []] = given.aggregation ?? [];
  const writing = steps.findIndex((step) => '$out' in step || '$merge' in step);
  if (writing >= 0)
    throw usageError(
      `${where([...stepsAt, writing])} would write to the source.`,
      'Remove it: the job writes the results.',
    );
  if (aggregation && mode === 'realtime')
    throw usageError(
      `${where(stepsAt)} cannot be followed in realtime.`,
      'Use a filter and a transform, or a schedule.',
    );

  const { rules = {}, at = (key: string) => [key] } = given.incremental ?? {};
  const { incrementalSync, incrementalField, overlap } = rules;
  const field = incrementalSync === false ? undefined : incrementalField;
  const hasSince = Boolean(filter?.hasSince || aggregation?.hasSince);
  if (incrementalField && !field) notice(at('incrementalField'), 'incrementalSync is false');
  if (!field && !hasSince) {
    if (incrementalSync)
      throw usageError(`${where(at('incrementalSync'))} needs incrementalField.`, 'Name a field such as updatedAt.');
    if (overlap !== undefined) notice(at('overlap'), 'the job is not incremental');
    return { filter, aggregation };
  }
  if (mode === 'realtime') {
    throw usageError(
      `${where(field ? at('incrementalField') : (given.filter?.[1] ?? []))} is incremental, and a realtime job follows every change by itself.`,
      'Remove incrementalSync, incrementalField and {{last_sync_time}}, or use a schedule.',
    );
  }
  if (aggregation && !hasSince) {
    throw usageError(
      `${where(stepsAt)} is incremental, and does not say where: a total of only the changed documents would overwrite the whole one.`,
      `Add {$match: {${field}: {$gte: "{{last_sync_time}}"}}} where it belongs.`,
    );
  }
  return { filter, aggregation, incremental: { field, overlap: overlap?.toString() } };
}

const EVENT_FIELDS = ['operationType', 'ns', 'documentKey', 'fullDocument'];

/** The top-level fields that a query tests. */
function rootsOf(query: unknown): string[] {
  if (!isPlainObject(query)) return ['anything but a map'];
  return Object.entries(query).flatMap(([name, value]) =>
    /^\$(and|or|nor)$/.test(name) && Array.isArray(value) ? value.flatMap(rootsOf) : name.replace(/\..*/s, ''),
  );
}

export function eventsOf({ source, at, where, notice, mode }: StageReading): Stage['events'] {
  const { changeStream } = source;
  if (!changeStream) return undefined;
  if (mode !== 'realtime')
    throw usageError(
      `${where(at('source', 'changeStream'))} belongs to a realtime job.`,
      'Add mode: realtime, or remove it.',
    );
  if (changeStream.fullDocument)
    notice(at('source', 'changeStream', 'fullDocument'), 'a job always works on whole documents');
  const pipelineAt = at('source', 'changeStream', 'pipeline');
  const queries = (changeStream.pipeline ?? []).map(({ $match, ...others }, index) => {
    const other = Object.keys(others)[0] ?? rootsOf($match).find((root) => !EVENT_FIELDS.includes(root));
    if (other === undefined) return $match;
    throw usageError(
      `${where([...pipelineAt, index])} must be a $match on ${EVENT_FIELDS.join(', ')}, and has ${other}.`,
      'To change documents, use fields or a transformation.',
    );
  });
  if (queries.length === 0) return undefined;
  const needsDocuments = queries.flatMap(rootsOf).some((root) => /document/i.test(root));
  return { query: templateOf({ $and: queries }, pipelineAt, where), needsDocuments };
}
