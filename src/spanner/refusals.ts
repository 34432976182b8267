/** Why Spanner refused a commit, in words of our own, since its words quote keys and values. */
import { MirrorError } from '../common/errors.js';
import type { Refusal } from '../jobs/contracts.js';
import { Code, firstLine, SpannerError } from './failures.js';
import type { Layout } from './mapping/layout.js';

const ABOUT_ROWS = new Set<number>([
  Code.invalidArgument,
  Code.notFound,
  Code.alreadyExists,
  Code.failedPrecondition,
  Code.outOfRange,
]);

/** The codes are those of a missing parent, so only the text tells these apart. */
export const isSchemaGone = (error: unknown): error is SpannerError =>
  error instanceof SpannerError && /^(Table|Column|Database|Instance) not found/i.test(error.details);

/** Throws an error that is not about the rows. */
export function refusalOf(error: unknown, { shapes, parent, table }: Layout): Refusal {
  if (isSchemaGone(error))
    throw new MirrorError(
      `Spanner's schema changed during the run: ${firstLine(error.details)}.`,
      'Make the tables and the mapping agree, and run the same line again.',
    );
  if (!(error instanceof SpannerError) || !ABOUT_ROWS.has(error.code)) throw error;
  const { code, details } = error;
  const tables = [...shapes.map((shape) => shape.table), ...(parent ? [parent] : [])];
  const words = new Set(details.match(/\w+/g));
  const mentioned = (all: readonly { readonly name: string }[]) => all.find(({ name }) => words.has(name))?.name;
  const constraint = /constraint (?:[`"]\w+[`"]\.)?[`"](\w+)[`"]/i.exec(details)?.[1] ?? '';

  if (code === Code.notFound)
    return { message: `its parent row is not in ${table.parent ?? 'the parent table'}`, isConflict: true };
  if (code === Code.alreadyExists) {
    const index = mentioned(tables.flatMap(({ indexes }) => indexes));
    return {
      message: `another row has its values in ${index ? `the unique index ${index}` : 'a unique index'}`,
      isConflict: true,
    };
  }
  if (/^Foreign key/i.test(details))
    return { message: `it breaks the foreign key ${constraint}`.trim(), isConflict: true };
  if (/^Check constraint/i.test(details))
    return { message: `it breaks the check constraint ${constraint}`.trim(), isConflict: false };
  if (/child rows|^Integrity constraint/i.test(details))
    return { message: 'its row still has child rows in a table that does not cascade', isConflict: true };
  const column = mentioned(tables.flatMap(({ columns }) => columns));
  const why = /JSON/.test(details)
    ? ' as JSON'
    : /NULL/i.test(details)
      ? ' as NULL'
      : /size|large|limit/i.test(details)
        ? ' for its size'
        : '';
  return {
    message: `Spanner refused ${column ? `the column ${column}` : 'a value'}${why} (gRPC code ${code})`,
    isConflict: false,
  };
}
