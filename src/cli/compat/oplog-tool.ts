/** The oplog tool of jaraco.mongodb, which tails from a window or a resume file and never copies. */
import { existsSync } from 'node:fs';
import { usageError } from '../../common/errors.js';
import type { Line } from './line.js';

const OPLOG = 'local.oplog.rs';
const LEVELS = {
  debug: 'debug',
  info: 'info',
  warning: 'warn',
  warn: 'warn',
  error: 'error',
  critical: 'error',
} as const;

export function fromOplogTool({ values }: Line): void {
  const { ns, resumeFile, seconds, follow, oplogns = OPLOG, logLevel } = values;
  if (oplogns !== OPLOG) {
    throw usageError(
      `--oplogns cannot work: mirror reads only ${OPLOG}.`,
      'Leave it out. To apply a saved oplog, use mongorestore --oplogReplay.',
    );
  }
  if (logLevel) values.verbosity ??= LEVELS[logLevel];
  if (seconds !== undefined && values.window !== undefined)
    throw usageError('--seconds and --window cannot be used together.', 'Each says where to start: give one.');
  if (seconds !== undefined) values.window = seconds * 1000;
  if (follow && values.once) throw usageError('--follow and --once cannot be used together.', 'Give one.');

  const hasStart = values.window !== undefined || values.startAt !== undefined;
  if (resumeFile !== undefined && !hasStart && !existsSync(resumeFile)) {
    throw usageError(
      `the resume file ${resumeFile} does not exist, and nothing else says where to start.`,
      'Check the path, or add --window.',
    );
  }
  // `--window` is mirror's too, and by itself follows.
  const isItsLine = resumeFile !== undefined || seconds !== undefined || (ns && values.window !== undefined);
  if (!isItsLine) return;
  values.tailOnly = true;
  values.once ??= !follow;
}
