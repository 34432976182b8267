/** Turns a line that was written for another tool into mirror's own. One that was written for mirror stays as it is. */

import { usageError } from '../../common/errors.js';
import type { CommandName } from '../../settings/command-list.js';
import type { Settings } from '../../wiring/sides.js';
import { aliasesIn, aliasOf, type Given } from './aliases.js';
import { fromHydra } from './hydra.js';
import type { Line } from './line.js';
import { fromMongomirror } from './mongomirror.js';
import { fromMongosync } from './mongosync.js';
import { fromOplogTool } from './oplog-tool.js';

export function translate(command: CommandName, given: Given): Line {
  const line: Line = { command, values: { ...given }, source: {}, destination: {}, notes: [] };
  for (const name of aliasesIn(given)) {
    const { notice, warning, refusal } = aliasOf(name);
    if (refusal) throw usageError(`--${name} cannot work: ${refusal.reason}.`, refusal.remedy);
    if (notice) line.notes.push(['info', `--${name} is not needed: ${notice}.`]);
    if (warning) line.notes.push(['warn', `--${name} has no effect: ${warning}.`]);
  }
  if ((command === 'run' || command === 'serve') && given.dryRun) line.command = 'check';
  for (const from of [fromMongosync, fromMongomirror, fromOplogTool, fromHydra]) from(line);
  return line;
}

export function withTranslated(settings: Settings, { values, source, destination }: Line): Settings {
  return {
    ...settings,
    source: { ...settings.source, ...source },
    destination: { ...settings.destination, ...destination },
    maxBatchChanges: values.oplogBatchSize,
  };
}
