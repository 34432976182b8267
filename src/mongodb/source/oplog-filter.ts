import type { Fields } from '../../bson/writer.js';
import type { Glob, Pattern } from '../../namespaces/pattern.js';
import type { Selection } from '../../namespaces/selection.js';

/** The server refuses expressions from about 16 KB. */
const MAX_EXPRESSION_LENGTH = 8000;

/**
 * A filter under which the server keeps back changes to documents that are certainly not selected.
 * Users' regular expressions stay here: the server's dialect could read one differently, and hide a change.
 */
export function oplogFilter(selection: Selection): Fields | undefined {
  const { wanted, unwanted } = expressionsOf(selection);
  if (!wanted && !unwanted) return undefined;
  const namespace = { $regex: wanted || undefined, $not: unwanted ? { $regex: unwanted } : undefined };
  // Views, buckets and accounts are stored under other names than the ones that select them.
  return { $or: [{ op: { $nin: ['i', 'u', 'd'] } }, { ns: namespace }, { ns: { $regex: '^[^.]*\\.system\\.' } }] };
}

/** The same for the changes to documents in a change stream. */
export function eventFilter(selection: Selection): Fields {
  const { wanted, unwanted } = expressionsOf(selection);
  const matches = (regex: string) => ({ $regexMatch: { input: { $concat: ['$ns.db', '.', '$ns.coll'] }, regex } });
  const tests = [...(wanted ? [matches(wanted)] : []), ...(unwanted ? [{ $not: [matches(unwanted)] }] : [])];
  // Resharding copies a whole collection into one of that name.
  const isData = { 'ns.coll': { $not: { $regex: '^system\\.resharding\\.' } } };
  if (tests.length === 0) return isData;
  return { ...isData, $or: [{ 'ns.coll': { $regex: '^system\\.' } }, { $expr: { $and: tests } }] };
}

function expressionsOf({ included, excluded }: Selection) {
  const isWide = ({ outline }: Pattern) => [outline.database, ...outline.collections].flat().join('') === '';
  const wanted = included.some(isWide) ? '' : union(included);
  const unwanted = union(excluded.filter(({ outline }) => outline.isExact));
  return { wanted, unwanted };
}

function union(patterns: readonly Pattern[]): string {
  const expression = patterns
    .map(({ outline: { database, collections } }) => {
      const names = collections.map((glob) => expressionOf(glob, '[\\s\\S]'));
      return `^${expressionOf(database, '[^.]')}\\.(?:${names.join('|')})\\z`;
    })
    .join('|');
  return Buffer.byteLength(expression) > MAX_EXPRESSION_LENGTH ? '' : expression;
}

/** Inner pieces are atomic: a server that runs out of backtracking steps reports no match. */
function expressionOf(glob: Glob, any: string): string {
  const [first = '', ...rest] = glob.map((piece) => piece.replace(/[\\^$.|?*+()[\]{}]/g, '\\$&'));
  const last = rest.pop();
  return first + rest.map((piece) => `(?>${any}*?${piece})`).join('') + (last === undefined ? '' : `${any}*${last}`);
}
