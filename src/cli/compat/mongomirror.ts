import { existsSync } from 'node:fs';
import { holdsForeign } from '../../bookmark/other-tools.js';
import { usageError } from '../../common/errors.js';
import { VERBS } from '../../settings/command-list.js';
import type { Given } from './aliases.js';
import type { Line } from './line.js';
import { translateConnections } from './mongomirror-connections.js';

/** Its later releases' name, and its earlier ones'. */
const BOOKMARKS = ['mongomirror.bookmark', 'mongomirror.timestamp'] as const;

/** Its other flags can be added to any line, and do not make that its own. */
export const isMongomirrorLine = ({ host, uri, destination }: Given) => (host ?? uri ?? destination) !== undefined;

export function fromMongomirror(line: Line): void {
  const { command, values, notes } = line;
  translateConnections(line);
  if (!isMongomirrorLine(values)) {
    if (VERBS.some((verb) => verb === command) && !existsSync('mirror.bookmark'))
      values.bookmarkFile ??= BOOKMARKS.find((name) => existsSync(name) && !holdsForeign(name));
    return;
  }
  const isRun = command === 'run' || command === 'check';
  if (isRun && !(values.source && values.dest)) {
    throw usageError(
      `${values.source ? '--destination' : '--host'} must be given.`,
      'For instance: mirror --host rs0/old1:27017,old2:27017 --destination rs1/new1:27017,new2:27017.',
    );
  }
  if (isRun && values.drop) {
    notes.push([
      'warn',
      "--drop drops only what is about to be copied. Unlike mongomirror's, it leaves the rest of the destination as it is.",
    ]);
  }
  if (values.bookmarkFile !== undefined) return;
  const found = BOOKMARKS.find((name) => existsSync(name));
  // Until a run has taken it over, it tells the other commands nothing.
  if (isRun || (found && !holdsForeign(found))) values.bookmarkFile = found ?? BOOKMARKS[0];
}
