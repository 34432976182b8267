/** Index specifications that a source may hold and a destination of another version refuses. */
import type { Collection } from '../../bookmark/format.js';
import { asString, documentAt, field, fields, numberAt, Type } from '../../bson/reader.js';
import { type Deployment, supports } from '../deployment.js';

const PLUGINS = ['2d', '2dsphere', '2dsphere_bucket', 'text', 'hashed'];

function usesOperator(filter: Buffer | undefined, ...operators: string[]): boolean {
  return (filter ? fields(filter) : []).some(
    ([name, { type, bytes }]) =>
      operators.includes(name) ||
      ((type === Type.document || type === Type.array) && usesOperator(bytes, ...operators)),
  );
}

/** Why the destination would refuse it, if it would. */
export function whyRefused(index: Buffer, kind: Collection['kind'], destination: Deployment): string | undefined {
  const key = fields(documentAt(index, 'key') ?? index);
  const plugins = key.flatMap(([, value]) => asString(value) || []);
  const unknown = plugins.find((plugin) => !PLUGINS.includes(plugin));
  if (unknown === 'geoHaystack')
    return supports(destination, 5) ? 'geoHaystack indexes were removed in 5.0' : undefined;
  if (unknown) return `it is of the type "${unknown}", which no server creates`;
  if (numberAt(index, 'v') === 0) return 'it has the index version 0, which no server creates';

  const filter = documentAt(index, 'partialFilterExpression');
  const isSeries = kind === 'timeseries';
  const needs: [feature: string, isUsed: unknown, major: number, minor: number][] = [
    ['$in and $or in a partial index', usesOperator(filter, '$in', '$or', '$geoWithin', '$geoIntersects'), 6, 0],
    ['prepareUnique', field(index, 'prepareUnique'), 6, 0],
    ['a partial index, or one on measurements, of a time series', isSeries && field(index, 'originalSpec'), 6, 0],
    ['a TTL index of a time series', isSeries && field(index, 'expireAfterSeconds'), 6, 3],
    [
      'compound wildcard indexes',
      key.length > 1 && plugins.length === 0 && key.some(([name]) => name.endsWith('$**')),
      7,
      0,
    ],
    ['version 4 of 2dsphere indexes', (numberAt(index, '2dsphereIndexVersion') ?? 0) > 3, 8, 3],
  ];
  const [feature, , major, minor] =
    needs.find(([, isUsed, ...version]) => isUsed && !supports(destination, ...version)) ?? [];
  return feature && `it needs ${feature} (${major}.${minor} or later)`;
}
