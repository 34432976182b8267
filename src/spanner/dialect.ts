import { ExitCode, MirrorError } from '../common/errors.js';

export type Dialect = 'googlesql' | 'postgresql';

/** Quotes one name. Spanner allows no quotes or escapes in a name, so one that would need them is a mistake. */
export function quoteName(name: string, dialect: Dialect): string {
  if (name === '' || /[`"\\\p{Cc}]/u.test(name))
    throw new MirrorError(
      `${JSON.stringify(name)} cannot be a name in Spanner.`,
      'Use letters, digits and underscores.',
      ExitCode.usage,
    );
  return dialect === 'googlesql' ? `\`${name}\`` : `"${name}"`;
}

/** Quotes a table's or an index's name, which may start with that of its schema. */
export const quoteTable = (name: string, dialect: Dialect) =>
  name
    .split('.')
    .map((part) => quoteName(part, dialect))
    .join('.');

/** Stands for a statement's parameter with that index, counted from 0. */
export const placeholder = (index: number, dialect: Dialect) => `${dialect === 'googlesql' ? '@p' : '$'}${index + 1}`;
