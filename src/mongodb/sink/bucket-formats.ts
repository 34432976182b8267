/**
 * A server stores a time series' bucket in any format, but one that it does not know then fails every query that
 * reaches it. So a bucket from a newer release is looked at before it is written.
 */
import type { Collection } from '../../bookmark/format.js';
import { documentAt, numberAt } from '../../bson/reader.js';
import { MirrorError } from '../../common/errors.js';
import { formatList } from '../../common/units.js';
import { type Deployment, isAtLeast } from '../deployment.js';
import type { Target } from './target.js';

type Sides = Pick<Target, 'deployment' | 'options'>;
type Series = Pick<Collection, 'source' | 'kind'>;

/** The highest `control.version` that it reads: 2 is compressed, and 3 is 8.0's for measurements that came out of order. */
export const newestBucketFormat = (deployment: Deployment) =>
  isAtLeast(deployment, 7) ? 3 : isAtLeast(deployment, 5, 2) ? 2 : 1;

export const mayBeUnreadable = ({ deployment, options }: Sides, { kind }: Series) =>
  kind === 'timeseries' && options.sourceBucketFormat > newestBucketFormat(deployment);

export function requireReadable(sides: Sides, series: Series, buckets: readonly Buffer[]): void {
  if (!mayBeUnreadable(sides, series)) return;
  const { deployment, options } = sides;
  const newest = newestBucketFormat(deployment);
  const formatOf = (bucket: Buffer) => numberAt(documentAt(bucket, 'control') ?? bucket, 'version') ?? 1;
  if (buckets.every((bucket) => formatOf(bucket) <= newest)) return;
  throw new MirrorError(
    `the time series ${series.source} has a bucket in a format that MongoDB ${deployment.version} on the destination could not read. It was not written.`,
    `Upgrade the destination; or add ${options.renames.exclusionOf(series.source)}, and move its measurements into an empty series with mongoexport and mongoimport.`,
  );
}

export function bucketWarning(sides: Sides, collections: readonly Series[]): string | undefined {
  const names = collections.filter((one) => mayBeUnreadable(sides, one)).map(({ source }) => source);
  if (names.length === 0) return undefined;
  return `the time series ${formatList(names)} may come to hold buckets that MongoDB ${sides.deployment.version} cannot read. The first one stops the mirror to that side.`;
}
