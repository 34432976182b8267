import { usageError } from '../../common/errors.js';
import { formatCount, formatDuration, formatSize } from '../../common/units.js';
import { Obstacles, refuse } from '../../engine/obstacles.js';
import { bypassBlocks } from '../../mongodb/write-block.js';
import { work } from '../../queue/worker.js';
import { prepare, setupOf, withSides } from '../../wiring/sides.js';
import { elapsedSeconds, type Invocation, printJson } from './command.js';

/** `mirror worker`. What to read and where to write it comes with each job. */
export async function workerCommand({ values, settings, output, progress, stop }: Invocation): Promise<number> {
  const { queue } = settings;
  if (!queue)
    throw usageError('mirror worker needs --queue.', 'Give it the --queue of the run that it is to work for.');
  prepare(settings);
  const reporting = { log: output, progress };
  const obstacles = new Obstacles();
  const ranges = await withSides(settings, reporting, obstacles, stop, async ([from, to]) => {
    refuse(obstacles.all);
    if (!from || !to) return 0;
    const ping = async () => {
      for (const { connection } of [from, to]) await connection.command('admin', { ping: 1 });
    };
    // A worker thread cannot send a write in a transaction.
    const setup = setupOf({ ...settings, threads: 0 }, from, to, undefined, reporting);
    return work({ ...setup, ping, bypassBlock: () => bypassBlocks(to) }, queue, stop);
  });
  output.stopProgress();
  const { documents, bytes } = progress;
  const summary = { outcome: 'stopped', ranges, documents, bytes, seconds: elapsedSeconds() };
  const done = `${formatCount(ranges, 'range')} finished, ${formatCount(documents, 'document')} (${formatSize(bytes)}) copied`;
  output.info(`stopped after ${formatDuration(summary.seconds)}: ${done}.`, summary);
  if (values.json) printJson({ ...summary, warnings: [...output.warnings] });
  return 0;
}
