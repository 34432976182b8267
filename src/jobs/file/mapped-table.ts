/** The table that a Spanner mapping names, for messages. The connector reads the rest, and reports what is wrong with the file. */
import { readFileSync, statSync } from 'node:fs';
import { parseDocument } from 'yaml';
import { decodeText } from '../../common/text-file.js';
import { MB } from '../../common/units.js';

/** Nothing if the file does not tell, as before `mirror schema` has written it. */
export function mappedTable(path: string): string | undefined {
  try {
    const stats = statSync(path);
    if (!stats.isFile() || stats.size > MB) return undefined;
    const table: unknown = parseDocument(decodeText(readFileSync(path))).get('table');
    return typeof table === 'string' && table !== '' ? table : undefined;
  } catch {
    return undefined;
  }
}
