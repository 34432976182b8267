/** Which of a source collection's options the destination gets. */
import { documentAt, field, flagAt, numberAt } from '../../bson/reader.js';
import { edit, without } from '../../bson/writer.js';
import { type Deployment, isAtLeast, supports } from '../deployment.js';
import { kindOf } from '../listing.js';
import { render } from '../render.js';

/**
 * About the source's storage, or no longer accepted. `temp` would have the destination drop the collection at its next
 * election; the source logs that drop itself.
 */
const NOT_CARRIED = ['temp', 'autoIndexId', 'idIndex', 'flags', 'recordIdsReplicated', 'noPadding', 'usePowerOf2Sizes'];

/** For `create` and `collMod`. */
export function carriedOptions(options: Buffer, destination: Deployment): Buffer {
  const carried = without(options, ...NOT_CARRIED, ...(isAtLeast(destination, 6, 2) ? ['recordPreImages'] : []));
  const timeseries = documentAt(carried, 'timeseries');
  if (!timeseries) return carried;
  // The server gives a series' buckets their validator and clustering itself.
  const own = isAtLeast(destination, 9) ? timeseries : without(timeseries, 'fixedBucketing');
  return edit(without(carried, 'validator', 'validationLevel', 'validationAction', 'clusteredIndex'), {
    timeseries: own,
  });
}

/** What the destination's version cannot create, if anything. */
export function missingFeature(options: Buffer, destination: Deployment): string | undefined {
  const timeseries = documentAt(options, 'timeseries');
  const needs: [feature: string, isUsed: unknown, major: number, minor: number][] = [
    ['time series', timeseries, 5, 0],
    ['custom time-series bucketing', timeseries && field(timeseries, 'bucketRoundingSeconds'), 6, 3],
    ['clustered collections', kindOf(options) === 'clustered', 5, 3],
    ['change stream pre-images', field(options, 'changeStreamPreAndPostImages'), 6, 0],
  ];
  const [feature, , major, minor] =
    needs.find(([, isUsed, ...version]) => isUsed && !supports(destination, ...version)) ?? [];
  return feature && `${feature} (${major}.${minor} or later)`;
}

function part(options: Buffer, name: string, ...ignored: string[]): string | undefined {
  const value = documentAt(options, name);
  return value && render(without(value, ...ignored));
}

/** Equal for two that sort alike. */
export const collationOf = (options: Buffer | undefined) => options && part(options, 'collation', 'version');

/** Up to 6.0 the size is rounded up to 256 bytes. */
export const roundedCap = (options: Buffer) => Math.ceil((numberAt(options, 'size') ?? 0) / 256) * 256;

/** The option in which an existing collection differs such that it would hold other documents than the source's. */
export function incompatibleOption(wanted: Buffer, existing: Buffer): string | undefined {
  if (collationOf(wanted) !== collationOf(existing)) return 'collation';
  if (part(wanted, 'timeseries') !== part(existing, 'timeseries')) return 'timeseries';
  if (flagAt(wanted, 'capped') !== flagAt(existing, 'capped')) return 'capped';
  if (field(wanted, 'expireAfterSeconds') && kindOf(wanted) !== kindOf(existing)) return 'clusteredIndex';
  if (roundedCap(wanted) !== roundedCap(existing)) return 'size';
  return (numberAt(wanted, 'max') ?? 0) !== (numberAt(existing, 'max') ?? 0) ? 'max' : undefined;
}
