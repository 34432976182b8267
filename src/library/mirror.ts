import { Controller } from '../control/controller.js';
import { settingsOf } from '../settings/settings.js';
import { call, unlessStopped } from './call.js';
import type { MirrorOptions } from './options.js';
import { parseOptions } from './parse-options.js';
import type { MirrorResult } from './results.js';
import { progressOf, summaryOfRun } from './summaries.js';

/** Copies the source or resumes from the bookmark, and follows it: until aborted, or with `once` until caught up. */
export async function mirror(options: MirrorOptions): Promise<MirrorResult> {
  const values = parseOptions('mirror()', options);
  const settings = { ...settingsOf('run', values), isGuest: true };
  return call(options, values, async ({ log, progress, stop, show }) => {
    const controller = await unlessStopped(stop, Controller.open(settings, { log, progress }, stop));
    if (!controller) return summaryOfRun('stopped', progress);
    try {
      show(() => progressOf(progress));
      return summaryOfRun(await controller.toEnd(), progress);
    } finally {
      await controller.close();
    }
  });
}
