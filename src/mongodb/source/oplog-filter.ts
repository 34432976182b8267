import type { Fields } from '../../bson/writer.js';
import { isRegex, type Patterns, wildcardSource } from '../../namespaces/selection.js';

/** The server refuses expressions from about 16 KB. */
const MAX_EXPRESSION_LENGTH = 8000;

/**
 * A filter under which the server keeps back changes to documents that are certainly not selected.
 * Users' regular expressions stay here: the server's dialect could read one differently, and hide a change.
 */
export function oplogFilter({ include, exclude }: Patterns): Fields | undefined {
  const wanted = include.some(isRegex) ? '' : union(include);
  const unwanted = union(exclude.filter((pattern) => !isRegex(pattern)));
  if (!wanted && !unwanted) return undefined;
  const namespace = { $regex: wanted || undefined, $not: unwanted ? { $regex: unwanted } : undefined };
  // Views, buckets and accounts are stored under other names than the ones that select them.
  return { $or: [{ op: { $nin: ['i', 'u', 'd'] } }, { ns: namespace }, { ns: { $regex: '^[^.]*\\.system\\.' } }] };
}

function union(patterns: readonly string[]): string {
  const expression = patterns.map(wildcardSource).join('|');
  return Buffer.byteLength(expression) > MAX_EXPRESSION_LENGTH ? '' : expression;
}
