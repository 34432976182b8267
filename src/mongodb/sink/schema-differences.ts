/** How a collection's options and indexes differ from the source's, apart from what no copy could keep. */

import { documentAt, field, fields, flagAt, numberAt, stringAt, Type, type Value } from '../../bson/reader.js';
import { edit, fromEntries, without } from '../../bson/writer.js';
import type { CollectionSpec } from '../../engine/changes.js';
import type { SchemaDifference } from '../../engine/contracts.js';
import type { Deployment } from '../deployment.js';
import { renderValues } from '../render.js';
import { carriedOptions, roundedCap } from './collection-options.js';
import { ALMOST_NEVER, differingOptions, expiryOf, mayExpire, nameOfIndex, normalise } from './index-spec.js';
import { isForKey } from './key-index.js';

/** A `collMod` writes the defaults out, and servers fill in what they derive. */
function meaningsOf(options: Buffer, destination: Deployment): Map<string, string> {
  const carried = carriedOptions(options, destination);
  const unless = (name: string, isDefault: boolean) => (isDefault ? { [name]: undefined } : {});
  const part = (name: string, ...ignored: string[]) => {
    const value = documentAt(carried, name);
    return { [name]: value && without(value, ...ignored) };
  };
  const plain = edit(carried, {
    ...unless('validationLevel', stringAt(carried, 'validationLevel') === 'strict'),
    ...unless('validationAction', stringAt(carried, 'validationAction') === 'error'),
    ...unless('validator', documentAt(carried, 'validator')?.length === 5),
    ...unless('recordPreImages', !flagAt(carried, 'recordPreImages')),
    ...unless('capped', !flagAt(carried, 'capped')),
    ...unless(
      'changeStreamPreAndPostImages',
      !flagAt(documentAt(carried, 'changeStreamPreAndPostImages') ?? carried, 'enabled'),
    ),
    ...part('collation', 'version'),
    ...part('clusteredIndex', 'v'),
    ...part(
      'timeseries',
      ...(stringAt(documentAt(carried, 'timeseries') ?? carried, 'granularity') ? ['bucketMaxSpanSeconds'] : []),
    ),
    size: flagAt(carried, 'capped') ? roundedCap(carried) : undefined,
    max: [numberAt(carried, 'max') ?? 0].find((max) => max > 0 && max < 2 ** 31 - 1),
  });
  // A validator's numbers have types that matter to `$type`, and rendering would hide them.
  const meaning = (name: string, value: Value) =>
    name === 'validator' && value.type === Type.document
      ? value.bytes.toString('hex')
      : renderValues(fromEntries([[name, value]]));
  return new Map(fields(plain).map(([name, value]) => [name, meaning(name, value)]));
}

/** The names of the options that differ. */
export function optionDifferences(wanted: Buffer, found: Buffer, destination: Deployment): string[] {
  const [ours, theirs] = [meaningsOf(wanted, destination), meaningsOf(found, destination)];
  return [...new Set([...ours.keys(), ...theirs.keys()])].filter((name) => ours.get(name) !== theirs.get(name));
}

export function schemaDifferences(
  wanted: CollectionSpec,
  found: CollectionSpec,
  destination: Deployment,
): SchemaDifference[] {
  const differences = optionDifferences(wanted.options, found.options, destination).map(
    (name): SchemaDifference => ({
      subject: 'option',
      name,
      kind: !field(found.options, name) ? 'missing' : field(wanted.options, name) ? 'different' : 'extra',
      expiry: name === 'expireAfterSeconds' && !field(found.options, name) ? numberAt(wanted.options, name) : undefined,
    }),
  );
  const others = new Map(found.indexes.map((index) => [nameOfIndex(index), index]));
  for (const original of wanted.indexes) {
    const { index } = normalise(original, mayExpire(wanted.kind, destination));
    const name = nameOfIndex(index);
    const other = others.get(name);
    const options = other && differingOptions(index, normalise(other, mayExpire(found.kind, destination)).index);
    others.delete(name);
    if (!options) differences.push({ subject: 'index', name, kind: 'missing' });
    else if (options.length > 0) {
      const isDisarmed = ((other && expiryOf(other)) ?? 0) >= ALMOST_NEVER;
      const expiry = isDisarmed && options.join() === 'expireAfterSeconds' ? expiryOf(index) : undefined;
      differences.push({ subject: 'index', name, kind: 'different', options, expiry });
    }
  }
  for (const [name, index] of others) {
    if (isForKey(index, found.shardKey)) continue;
    const options = expiryOf(index) === undefined ? undefined : ['expireAfterSeconds'];
    differences.push({ subject: 'index', name, kind: 'extra', options });
  }
  return differences;
}
