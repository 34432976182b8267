/** The key `fields`. */

import { usageError } from '../../common/errors.js';
import type { FieldRules, Match } from '../job.js';
import type { StageReading } from './places.js';
import type { Rules } from './schema.js';
import { templateOf } from './values.js';

export const isWithin = (path: string, parent: string) => path === parent || path.startsWith(`${parent}.`);

/** A stage's own add to the job's, so that it cannot undo a mask by accident. */
export function bothFields(job: Rules['fields'], stage: Rules['fields']): Rules['fields'] {
  if (!job || !stage) return stage;
  const both = (key: 'drop' | 'mask') => [...new Set([...(stage[key] ?? []), ...(job[key] ?? [])])];
  const maps = { rename: { ...job.rename, ...stage.rename }, set: { ...job.set, ...stage.set } };
  return { drop: both('drop'), mask: both('mask'), maskKey: stage.maskKey ?? job.maskKey, ...maps };
}

export function fieldRulesOf(
  { rules, at, where, environment }: StageReading,
  match: Match | undefined,
): FieldRules | undefined {
  if (!rules.fields) return undefined;
  const { drop = [], mask = [], maskKey = environment.MIRROR_MASK_KEY ?? '', rename = {}, set = {} } = rules.fields;
  if (mask.length > 0 && !maskKey) {
    throw usageError(
      `${where(at('fields', 'mask'))} needs a key, or anyone could undo it by hashing likely values.`,
      'Set MIRROR_MASK_KEY, or fields.maskKey, to a secret such as the output of: openssl rand -hex 32',
    );
  }
  const droppedId = drop.findIndex((path) => isWithin(path, '_id') && (path !== '_id' || !match));
  if (droppedId >= 0) {
    throw usageError(
      `${where(at('fields', 'drop', droppedId))} is the _id, by which documents are matched.`,
      'Mask it instead; or match by another field, with duplicateDetection.',
    );
  }
  const folded = match?.ignoresCase ? mask.findIndex((path) => match.paths.some((key) => isWithin(key, path))) : -1;
  if (folded >= 0)
    throw usageError(
      `${where(at('fields', 'mask', folded))} is matched without case, which its hash loses.`,
      'Remove caseInsensitive.',
    );

  const renames = Object.entries(rename);
  for (const [index, [from, to]] of renames.entries()) {
    const isTaken = renames.slice(0, index).some(([, other]) => isWithin(to, other) || isWithin(other, to));
    if (isTaken)
      throw usageError(
        `${where(at('fields', 'rename', from))} would overwrite another renamed field.`,
        'Give each its own name.',
      );
  }
  const values = Object.entries(set).map(([path, json]) => {
    const value = templateOf(json, at('fields', 'set', path), where);
    if (path === '_id' || value.hasSince) {
      const problem = path === '_id' ? 'would give every document the same _id' : 'cannot be {{last_sync_time}}';
      throw usageError(`${where(at('fields', 'set', path))} ${problem}.`, 'Remove it.');
    }
    return [path, value] as const;
  });
  // Masking comes first, and one who names the field as it ends up must not get it unmasked.
  const formerly = (path: string) =>
    renames.flatMap(([from, to]) => (isWithin(path, to) ? from + path.slice(to.length) : []));
  const masked = [...new Set(mask.flatMap((path) => [path, ...formerly(path)]))];
  const outermost = masked.filter((path) => !masked.some((other) => other !== path && isWithin(path, other)));
  return { drop, mask: outermost, maskKey, rename: renames, set: values };
}
