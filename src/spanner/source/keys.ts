import { usageError } from '../../common/errors.js';
import type { TableKeys } from '../../jobs/file/table-keys.js';
import type { ConnectorContext } from '../../jobs/stores/contracts.js';

const CONTRADICTIONS = [
  ['table', 'tables'],
  ['query', 'table'],
  ['query', 'tables'],
  ['query', 'mapping'],
  ['query', 'columns'],
  ['query', 'index'],
  ['query', 'stream'],
  ['tables', 'mapping'],
  ['tables', 'columns'],
  ['tables', 'index'],
  ['mapping', 'columns'],
  ['mapping', 'index'],
] as const;

/** Throws unless the keys of a source name one thing to read. */
export function checkKeys(keys: TableKeys, { segment }: ConnectorContext): void {
  const both = CONTRADICTIONS.find((pair) => pair.every((key) => keys[key]));
  if (both) throw usageError(`a source in Spanner has both ${both.join(' and ')}.`, 'Keep one of the two.');
  if (!(keys.table ?? keys.tables ?? keys.query ?? keys.mapping))
    throw usageError('a source in Spanner names nothing to read.', 'Give it a table, tables, a mapping or a query.');
  if (keys.query && !keys.key)
    throw usageError('a query in Spanner has no key.', 'Add key, with the columns that tell its rows apart.');
  if (keys.key && !keys.query)
    throw usageError('a source in Spanner has a key and no query.', "Remove key: a table's is its primary key.");
  if (keys.stream && !/^[a-z]\w{0,127}$/i.test(keys.stream))
    throw usageError(
      `${JSON.stringify(keys.stream)} cannot name a change stream.`,
      'Use a letter, then letters, digits or underscores.',
    );
  if (segment)
    throw usageError(
      'a source in Spanner is read at one timestamp, which separate processes would not share.',
      'Remove --segment, and raise --parallel.',
    );
}
