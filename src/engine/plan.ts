/** Decides, before anything is written, whether a run can start afresh or resume, and with what. */

import { Bookmark, type BookmarkStore, type SavedBookmark } from '../bookmark/bookmark.js';
import { parseState, type State } from '../bookmark/format.js';
import { parseForeign } from '../bookmark/other-tools.js';
import { NewerFormatError } from '../bookmark/versions.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { warnOfNamesakes } from './accounts.js';
import { checkSpoolFolder } from './change-log.js';
import type { Setup } from './context.js';
import type { Source } from './contracts.js';
import { type Decision, type Draft, hasSameSelection } from './draft.js';
import { Obstacles, refuse } from './obstacles.js';
import { giveTimeToStop } from './overwrite-guard.js';
import { planResume } from './plan-resume.js';
import { planStart } from './plan-start.js';
import { checkForeignSource, planTakeover } from './plan-takeover.js';
import type { Position } from './position.js';
import { holdPlan } from './segment-plan.js';
import { refuseNewerSpool } from './spool.js';

/** Throws all that stands in the way as one error, or else makes the first writes. Stopped before a drop, it gives nothing. */
export async function plan(
  setup: Setup,
  store: BookmarkStore,
  stop: AbortSignal,
): Promise<(Decision & { bookmark: Bookmark }) | undefined> {
  const obstacles = new Obstacles();
  const decision = await decide(setup, store, obstacles);
  refuse(obstacles.all);
  if (!decision) throw new Error('a run was refused for no reason');
  if (decision.isDoubtful) await giveTimeToStop(setup.log, stop);
  if (stop.aborted && (decision.isDoubtful || decision.drops.length > 0)) return undefined;
  decision.state.control = setup.control;
  await holdPlan(setup, store, decision.state);
  const bookmark = new Bookmark(store, decision.state);
  await decision.begin(bookmark);
  return { ...decision, bookmark };
}

/** Only reads. It goes on past an obstacle wherever it can, and gives nothing only if there is one. */
export async function decide(setup: Setup, store: SavedBookmark, obstacles: Obstacles): Promise<Decision | undefined> {
  const { source, options } = setup;
  obstacles.add((await obstacles.during(() => source.blockers())) ?? []);
  const draft: Draft = { ...setup, store, obstacles, isReadable: obstacles.all.length === 0 };
  if (!source.isLive) await obstacles.during(() => checkCopyOnly(setup));
  const { spoolPath } = options;
  if (spoolPath) await obstacles.during(() => checkSpoolFolder(spoolPath));
  const text = await obstacles.during(() => store.read());
  const foreign = text === undefined || options.forceDump ? undefined : parseForeign(text);
  if (foreign && !options.resync) return obstacles.during(() => planTakeover(draft, foreign));
  if (foreign) await obstacles.during(() => checkForeignSource(draft, foreign, 'add --forceDump'));
  const saved = await obstacles.during(() => load(text, store, options.forceDump || options.resync));
  const spool = saved?.spool;
  if (spool) await obstacles.during(() => refuseNewerSpool(spool));
  const resumes = saved !== undefined && (await isToResume(draft, saved));
  if (options.users && draft.isReadable && !setup.control?.turn)
    await obstacles.during(() => warnOfNamesakes(setup, resumes));
  return obstacles.during(() => (resumes ? planResume(draft, saved) : planStart(draft, saved)));
}

function load(text: string | undefined, store: SavedBookmark, isIgnored: boolean): State | undefined {
  try {
    return text === undefined ? undefined : parseState(text, store.name);
  } catch (error) {
    if (isIgnored && !(error instanceof NewerFormatError)) return undefined;
    throw error;
  }
}

async function isToResume(draft: Draft, saved: State): Promise<boolean> {
  const { source, options, isReadable } = draft;
  if (options.forceDump) return false;
  const isCopying = [...saved.collections.values()].some((one) => one.options);
  // Without a log there is nothing to resume once the copy is done.
  if (!source.isLive && saved.position === 0n) return isCopying && (!options.resync || saved.isResync === true);
  if (!options.resync || !isReadable) return !options.resync;
  // The line that began a resync also resumes it, unless that has met a gap of its own.
  const isSameLine = saved.isResync === true && hasSameSelection(draft, saved);
  return isSameLine && (saved.spool !== undefined || (await hasHistory(source, saved.position)));
}

async function hasHistory(source: Source, position: Position): Promise<boolean> {
  const window = await source.window();
  if (window) return window.oldest <= position;
  const obstacles = new Obstacles();
  await obstacles.during(() => source.requireHistory(position));
  return obstacles.all.length === 0;
}

function checkCopyOnly({ options, log }: Setup): void {
  if (!options.once || options.tailOnly || options.stopAt !== undefined || options.consistent) {
    throw new MirrorError(
      'the source is a standalone server, not a replica set: it has no oplog to follow.',
      'Copy it with --once alone, with its writers stopped; or make it a one-member replica set (--replSet, rs.initiate()).',
      ExitCode.refused,
    );
  }
  log.warn('the source is a standalone server: writes during and after the copy are not followed.');
}
