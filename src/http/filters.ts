/** mongosync's `includeNamespaces` and `excludeNamespaces`, as the patterns of a selection. */
import * as z from 'zod';
import { messageOf } from '../common/errors.js';
import { patternsFor } from '../namespaces/pattern.js';
import { findRunaway, RUNAWAY } from '../namespaces/runaway.js';
import { RequestError } from './replies.js';
import { fromServerRegex } from './server-regex.js';

const MAX_EXPRESSIONS = 500;

export const DATABASE = z
  .string()
  .regex(/^[^./\\ "$\0]{1,63}$/, 'a database name has 1 to 63 characters, and none of . / \\ " $ or a space');

const REGEX = z.strictObject({
  pattern: z.string().max(1000),
  options: z
    .string()
    .regex(/^[imsxu]*$/, 'the options are i, m, s, x and u')
    .optional(),
});

export const FILTER = z
  .strictObject({
    database: DATABASE.optional(),
    databaseRegex: REGEX.optional(),
    collections: z.array(z.string().regex(/^[^\0]{1,255}$/, 'a collection name has 1 to 255 characters')).optional(),
    collectionsRegex: REGEX.optional(),
  })
  .refine(
    ({ database, databaseRegex }) => (database === undefined) !== (databaseRegex === undefined),
    'a filter needs either database or databaseRegex',
  );

type Filters = z.infer<typeof FILTER>[] | undefined;

/** An empty list is as none. */
export function patternsOf(included: Filters, excluded: Filters) {
  const expressions = new Map<RegExp, string>();
  const convert = (regex: z.infer<typeof REGEX> | undefined, field: string) => {
    if (!regex) return undefined;
    if (expressions.size === MAX_EXPRESSIONS) {
      throw new RequestError(400, `the filters hold more than ${MAX_EXPRESSIONS} expressions.`, 'Join some with |.');
    }
    const expression = compile(regex, field);
    expressions.set(expression, field);
    return String(expression);
  };
  const translate = (filters: Filters, list: string) =>
    filters?.length
      ? filters.flatMap(({ database, databaseRegex, collections, collectionsRegex }, index) =>
          patternsFor({
            database,
            databaseRegex: convert(databaseRegex, `${list}[${index}].databaseRegex`),
            collections: collections?.length ? collections : undefined,
            collectionsRegex: convert(collectionsRegex, `${list}[${index}].collectionsRegex`),
          }),
        )
      : undefined;
  const [include, exclude] = [translate(included, 'includeNamespaces'), translate(excluded, 'excludeNamespaces')];
  const runaway = findRunaway([...expressions.keys()]);
  if (!runaway) return { include, exclude };
  throw new RequestError(
    400,
    `${expressions.get(runaway)} ${RUNAWAY}.`,
    'Write it so that a name can match in one way only, or list the names.',
  );
}

function compile({ pattern, options = '' }: z.infer<typeof REGEX>, field: string): RegExp {
  try {
    return fromServerRegex(pattern, options);
  } catch (error) {
    throw new RequestError(
      400,
      `${field} is not a regular expression that mirror can read (${messageOf(error).split(': ').at(-1)}).`,
      'Correct it. Possessive and atomic forms, recursion, conditions and options in mid-pattern are not supported.',
    );
  }
}
