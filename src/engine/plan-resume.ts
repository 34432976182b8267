/** Plans a run that goes on from its bookmark, perhaps with another selection. */
import type { State } from '../bookmark/format.js';
import { admit, checkStopAt, type Decision, type Draft, patternsOf } from './draft.js';
import { Mapping } from './mapping.js';
import { checkForgotten } from './plan-mistakes.js';
import { planRest } from './plan-takeover.js';
import { warnOfUnmatched } from './plan-warnings.js';
import { describePosition, earlier, later } from './position.js';
import { checkLine, checkSides, checkStillThere, narrow, START_AGAIN, START_IS_BOOKMARK } from './resume.js';

const JOINS_OCCUPIED =
  'What joins the selection is copied afresh, also if it was mirrored before. Drop it on the destination, or add --resync, which compares all and writes what differs. To keep it, use --exclude; or, unless the mirror has been reversed, --rename.';

export async function planResume(draft: Draft, state: State): Promise<Decision> {
  const { source, options, obstacles, store, log, isReadable } = draft;
  const mapping = new Mapping(draft, state);
  const patterns = patternsOf(draft);
  const isSame = (other: typeof patterns) => JSON.stringify(other) === JSON.stringify(patterns);
  const before = { collections: [...state.collections.values()], selections: state.selections };
  const hasChanged = !state.selections.every(isSame);
  // With another pair of sides, nothing else about the bookmark means anything.
  checkSides(draft, state, store.name, `${START_AGAIN}, which first drops what is selected on the destination`);
  // What left the selection leaves at once. What joined it has to wait for a position at which its name is known.
  if (hasChanged) narrow(draft, state, mapping, [...state.selections.filter((other) => !isSame(other)), patterns]);
  await obstacles.during(() => checkLine(draft, state, store.name));
  if (isReadable) await checkStillThere(draft, state);
  await obstacles.during(() => checkStopAt(draft, later(state.consistentAt, state.position)));

  const resumed: Decision = {
    mode: 'resume',
    state,
    mapping,
    collections: [...state.collections.values()],
    views: [...state.views.values()],
    drops: [],
    async begin() {
      log.info(source.isLive ? `resuming from ${describePosition(state.position)}` : 'resuming the copy');
      if ((options.startAt ?? options.windowMS) !== undefined) log.info(START_IS_BOOKMARK);
      if (options.drop) log.info('--drop does nothing on a resume; add --forceDump to start again');
    },
  };
  if (state.takeover && isReadable)
    return { ...resumed, ...(await planRest(draft, state, mapping, await source.catalog())) };
  if (!hasChanged || !isReadable) return resumed;

  const whole = await source.catalog();
  warnOfUnmatched(draft, whole);
  checkForgotten(draft, before, state, whole);
  const isNew = ({ namespace }: { namespace: string }) => !state.tailOnly && !mapping.has(namespace);
  const added = { ...whole, collections: whole.collections.filter(isNew), views: whole.views.filter(isNew) };
  if (added.collections.length + added.views.length > 0)
    await obstacles.during(() => checkStopAt(draft, whole.position));
  added.position = earlier(whole.position, options.stopAt ?? whole.position);
  const additions = await admit(draft, mapping, added, false, JOINS_OCCUPIED);
  const [collections, views] = [
    [...resumed.collections, ...additions.collections],
    [...resumed.views, ...additions.views],
  ];
  return { ...resumed, collections, views, additions };
}
