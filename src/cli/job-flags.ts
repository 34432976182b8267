/** The flags that a job takes. The others would say what its file says. */
import { leastMemory } from '../engine/limits.js';
import type { JobSettings } from '../jobs/job.js';
import { formatSize } from '../units.js';
import { type JobCommand, usageError } from './arguments.js';
import type { Given } from './compat/aliases.js';
import { type FlagName, flagOf, isFlagName } from './flags.js';
import { segmentOf } from './segment-flags.js';

const SHARED: FlagName[] = ['config', 'bookmarkFile', 'retryFor', 'stallTimeout', 'maxMemory', 'mode'];
const SEGMENT: FlagName[] = ['segment', 'totalSegments'];
const LOAD: FlagName[] = ['numParallelCollections', 'maxDocsPerSecond', 'maxBytesPerSecond', 'changes'];
const FLAGS_OF: Record<JobCommand, FlagName[]> = {
  run: [...LOAD, ...SEGMENT, 'once', 'drop', 'forceDump', 'rangeSize', 'port', 'bind', 'token'],
  retry: [...LOAD, ...SEGMENT],
  verify: [...LOAD, 'showValues', 'settleTimeout'],
  preview: ['count', 'showValues'],
  history: ['count', ...SEGMENT],
  schema: ['count', 'apply'],
};

const REMEDIES: Record<string, string> = {
  dryRun: 'mirror preview JOB writes nothing.',
  repair: 'mirror run JOB --forceDump writes everything again.',
  resync: 'mirror run JOB --forceDump writes everything again.',
};

/** `flags` are those of the command line: the environment may be set for a mirror. */
export function jobSettingsOf(command: JobCommand, flags: Given, values: Given): JobSettings {
  const own: string[] = [...SHARED, ...FLAGS_OF[command]];
  const stray = Object.keys(flags).find(
    (name) => !own.includes(name) && !(isFlagName(name) && flagOf(name).group === 'Output'),
  );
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
