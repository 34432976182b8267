import { readFile } from 'node:fs/promises';
import { join } from 'node:path';

/** Whether the job's bookmark has a place within a range of its copy. */
export const hasCopyProgress = async (folder) =>
  (await readFile(join(folder, 'job.bookmark'), 'utf8')).includes('"next"');
