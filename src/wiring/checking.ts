/** Puts the check of a run together from settings. */

import type { SavedBookmark } from '../bookmark/bookmark.js';
import { Blocks } from '../control/blocks.js';
import { directed, readState } from '../control/direction.js';
import { checkOriginalLine } from '../control/original-line.js';
import { whySurplus } from '../control/runbook.js';
import { type Outline, outline } from '../engine/check.js';
import type { Blocker } from '../engine/contracts.js';
import { unsupported } from '../engine/mapping.js';
import { Obstacles } from '../engine/obstacles.js';
import { retrying } from '../engine/retry.js';
import { describeVersion } from '../mongodb/deployment.js';
import { openQueue } from '../queue/open.js';
import { openPlace, prepare, type Reporting, type Settings, setupOf, warnOfSides, withSides } from './sides.js';

export interface CheckResult {
  readonly blockers: readonly Blocker[];
  readonly versions: { readonly source: string | null; readonly destination: string | null };
  /** Missing if a blocker hides it. */
  readonly plan: Outline | undefined;
}

/** A check answers promptly, so a side that keeps failing is a blocker sooner than it would end a run. */
const CHECK_RETRY_MS = 10_000;

export async function check(given: Settings, reporting: Reporting, stop: AbortSignal): Promise<CheckResult> {
  prepare(given);
  const obstacles = new Obstacles();
  const place = await obstacles.during(() => openPlace(given));
  try {
    await obstacles.during(() => place?.checkUsable());
    if (await obstacles.during(() => place?.isHeld())) {
      reporting.log.warn(`another run holds the bookmark ${place?.name}: this line would exit 6 until that ends.`);
    }
    await obstacles.during(async () => (await openQueue(given, reporting.log))?.close());
    const saved = await obstacles.during(() => place && readState(place));
    const record = saved?.control;
    const settings = { ...directed(given, record), retryForMS: Math.min(given.retryForMS, CHECK_RETRY_MS) };
    return await withSides(settings, reporting, obstacles, stop, async ([from, to]) => {
      const versions = { source: from ? describeVersion(from) : null, destination: to ? describeVersion(to) : null };
      const examine = async () => {
        if (!from) return undefined;
        const setup = setupOf(settings, from, to ?? from, place?.home, reporting);
        if (to && place && saved) checkOriginalLine(setup, saved, place.name);
        if (record?.commit?.end)
          return void reporting.log.warn('the bookmark is committed: this line mirrors nothing more.');
        if (to) {
          warnOfSides(settings, from, to, reporting.log);
          const sides = { source: from, destination: to };
          const blocks = new Blocks(
            sides,
            settings,
            record ?? { state: 'RUNNING', blocked: [] },
            place?.home,
            async () => {},
          );
          obstacles.add((await blocks.decide(reporting.log)).blockers);
          if (!record) obstacles.add(await whySurplus(settings.processId, from));
          return outline(setup, place ?? NO_BOOKMARK, obstacles);
        }
        obstacles.add(await setup.source.blockers());
        obstacles.add((await setup.source.catalog(true)).collections.flatMap(unsupported));
        return undefined;
      };
      const plan = await obstacles.during(() => retrying(examine, settings.retryForMS, reporting, stop));
      return { blockers: obstacles.all, versions, plan };
    });
  } finally {
    await place?.close().catch(() => {});
  }
}

const NO_BOOKMARK: SavedBookmark = { name: 'none', read: async () => undefined };
