/** A job's flags, as its settings. */

import { usageError } from '../common/errors.js';
import { formatSize } from '../common/units.js';
import { leastMemory } from '../engine/limits.js';
import type { JobSettings } from '../jobs/job.js';
import { JOB_DESCRIPTIONS, type JobCommand, OUTPUT_FLAGS } from './command-list.js';
import type { Values } from './flags.js';
import { segmentOf } from './segment-flags.js';

const REMEDIES: Record<string, string> = {
  dryRun: 'mirror preview JOB writes nothing.',
  repair: 'mirror run JOB --forceDump writes everything again.',
  resync: 'mirror run JOB --forceDump writes everything again.',
};

/** `flags` are those of the command line: the environment may be set for a mirror. */
export function jobSettingsOf(command: JobCommand, flags: Values, values: Values): JobSettings {
  const own = JOB_DESCRIPTIONS[command].flags;
  const known: string[] = [...own, ...OUTPUT_FLAGS];
  const stray = Object.keys(flags).find((name) => !known.includes(name));
  if (stray) {
    throw usageError(
      `--${stray} does not apply to mirror ${command} JOB.`,
      REMEDIES[stray] ??
        `It takes ${own.map((name) => `--${name}`).join(', ')} and the flags for output. The rest belongs in the job file.`,
    );
  }
  if (values.maxMemory !== undefined && values.maxMemory < leastMemory(1))
    throw usageError(
      `--maxMemory must be at least ${formatSize(leastMemory(1))} for a job.`,
      'Node itself needs most of that.',
    );
  return {
    segment: segmentOf('run', { segment: values.segment, totalSegments: values.totalSegments }, process.env),
    replicationMode: values.mode,
    once: values.once,
    drop: values.drop,
    forceDump: values.forceDump,
    bookmark: values.bookmarkFile,
    changes: values.changes,
    rangeBytes: values.rangeSize,
    retryForMS: values.retryFor,
    settleMS: values.settleTimeout,
    showValues: values.showValues,
    parallel: values.numParallelCollections,
    maxMemory: values.maxMemory,
    maxDocsPerSecond: values.maxDocsPerSecond,
    maxBytesPerSecond: values.maxBytesPerSecond,
    stallTimeoutMS: values.stallTimeout,
  };
}
