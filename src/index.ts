/** The library. Whatever is exported here is promised for ever; docs/library.md describes it. */
export { MirrorError } from './common/errors.js';
export type { JobOverview, RunRecord } from './jobs/overview.js';
export type { JobDefinition } from './library/job-definition.js';
export { mirror } from './library/mirror.js';
export type { MirrorOptions, RunJobOptions, VerifyJobOptions, VerifyOptions } from './library/options.js';
export type { JobResult, LogEntry, MirrorResult, Progress, VerifyResult } from './library/results.js';
export { runJob } from './library/run-job.js';
export { verify } from './library/verify.js';
