import { mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { messageOf, usageError } from '../../common/errors.js';
import type { Line } from './line.js';

const LOAD_LEVEL = 3;

export function fromMongosync(line: Line): void {
  const { values } = line;
  if (values.disableVerification && values.verify)
    throw usageError('--verify and --disableVerification cannot be used together.', 'Give one.');
  if (values.disableVerification) values.verify = false;
  if (values.cluster0 === undefined && values.cluster1 === undefined) return;
  if (line.command === 'run') line.command = 'serve';
  if (line.command === 'serve' && !(values.source && values.dest)) {
    throw usageError(
      `${values.source ? '--cluster1' : '--cluster0'} must be given.`,
      'For instance: mirror --cluster0 mongodb://old:27017 --cluster1 mongodb://new:27017.',
    );
  }
  // Not for `mirror limit --config …`, which would take it for a new limit.
  if (line.command === 'serve' || line.command === 'check') values.loadLevel ??= LOAD_LEVEL;
  if (values.logPath) values.logPath = logIn(values.logPath);
}

function logIn(folder: string): string {
  try {
    if (statSync(folder, { throwIfNoEntry: false })?.isDirectory() === false) return folder;
    mkdirSync(folder, { recursive: true });
    return join(folder, 'mongosync.log');
  } catch (error) {
    throw usageError(
      `the log folder ${folder} cannot be created: ${messageOf(error)}`,
      'Give --logPath a folder that can be written.',
    );
  }
}
