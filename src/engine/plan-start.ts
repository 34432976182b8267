/** Plans a run that takes a new start position: a copy, a resync or a tail. */
import type { Collection, State, View } from '../bookmark/format.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { formatCount, formatList } from '../common/units.js';
import { databaseOf } from '../namespaces/namespace.js';
import { checkDisk, copySeconds, oplogSeconds, totalOf, warnOfWindow } from './capacity.js';
import type { Setup } from './context.js';
import type { Catalog } from './contracts.js';
import { admit, checkStopAt, type Decision, type Draft, freshState, patternsOf } from './draft.js';
import { loop, Mapping, type Named } from './mapping.js';
import { checkWipe, type Weighed, warnOfLoss, weigh } from './overwrite-guard.js';
import { checkEmptySource, checkForgotten, warnOfIdleExcludes } from './plan-mistakes.js';
import { findExtras, warnOfExtras, warnOfUnmatched } from './plan-warnings.js';
import { describePosition, type Position, positionAt, secondsOf } from './position.js';
import { checkSides, isSameIdentity, isSwapped, narrow, swappedSides } from './resume.js';
import { removeSpool } from './spool.js';
import { talliesOf } from './tallies.js';

export async function planStart(draft: Draft, old: State | undefined): Promise<Decision> {
  const { source, destination, options, obstacles, log, isReadable } = draft;
  const catalog = await source.catalog(!isReadable);
  const asked = isReadable ? await obstacles.during(() => startOf(draft, catalog.position)) : undefined;
  const position = asked ?? catalog.position;
  const state = freshState(draft, position, catalog.position);
  const mapping = new Mapping(draft, state);
  // Not even --forceDump turns a mirror round: with --drop, that would replace the original with its copy.
  if (old && isSwapped(old, source.identity, destination.identity)) obstacles.add([swappedSides(draft.store.name)]);
  else if (old && options.resync && !options.forceDump) await obstacles.during(() => checkResync(draft, old, catalog));
  await obstacles.during(() => checkStopAt(draft, position));
  const { collections, views } = await admit(
    draft,
    mapping,
    catalog,
    options.drop || options.tailOnly || options.resync,
  );
  const named = [...views, ...collections];
  // With anything selected, the mapping has named it.
  if (mapping.isOneDeployment && options.renames.isEmpty && named.length === 0) obstacles.add([loop()]);
  warnOfUnmatched(draft, catalog);

  const drops = [...new Set(await dropsOf(draft, mapping, named, views, old))];
  let isDoubtful = false;
  if (!options.tailOnly) {
    const dropped = new Set(drops);
    warnOfExtras(
      draft,
      (await findExtras(draft, mapping, named)).filter((name) => !dropped.has(name)),
    );
    const overwritten = isReadable ? await checkCapacity(draft, collections) : [];
    if (obstacles.all.length === 0) {
      await warnOfIdleExcludes(draft);
      const replaced = new Set(named.map((one) => one.destination));
      const extras = drops.filter((name) => !replaced.has(name));
      isDoubtful = guardOverwrite(draft, old, overwritten, extras);
      if (named.length === 0) obstacles.add(await checkEmptySource(draft));
    }
  }

  const mode = options.tailOnly ? 'tail' : options.resync ? 'resync' : 'copy';
  const begin: Decision['begin'] = async (bookmark) => {
    if (old && isSameIdentity(old.destination, destination.identity)) await destination.fence(old);
    if (old?.spool) await removeSpool(old.spool);
    if (drops.length > 0) log.info(`dropping on the destination, where it is there: ${formatList(drops)}`);
    for (const name of drops) await destination.clear(name);
    if (mode === 'tail') {
      log.info(`tailing from ${describePosition(position)}, without a copy`);
    } else {
      for (const collection of collections) collection.isCompared = options.resync || undefined;
      mapping.add(collections, views);
      const what = `${formatCount(collections.length, 'collection')} and ${formatCount(views.length, 'view')}`;
      log.info(mode === 'resync' ? `resyncing ${what}: only what differs is written` : `copying ${what}`);
    }
    await bookmark.save();
  };
  return { mode, state, mapping, collections, views, drops, isDoubtful, begin };
}

/** A resync overwrites the destination, so it takes the old bookmark's word on which side is which, and on what is selected. */
function checkResync(draft: Draft, old: State, catalog: Catalog): void {
  checkSides(draft, { ...old, destination: draft.destination.identity }, draft.store.name, 'add --forceDump');
  const before = { collections: [...old.collections.values()], selections: old.selections };
  narrow(draft, old, new Mapping(draft, old), [patternsOf(draft)]);
  if (draft.isReadable) checkForgotten(draft, before, old, catalog);
}

async function dropsOf(draft: Draft, mapping: Mapping, named: Named[], views: readonly View[], old: State | undefined) {
  const { options, destination } = draft;
  const destinationsOf = (all: readonly Named[]) => all.map((one) => one.destination);
  if (!options.resync) return options.drop ? destinationsOf([...named, ...leftBehind(draft, mapping, old)]) : [];
  const wanted = new Set(destinationsOf(named));
  const drops = destinationsOf(leftBehind(draft, mapping, old)).filter((name) => !wanted.has(name));
  if (options.dropExtras) drops.push(...(await findExtras(draft, mapping, named)));
  for (const { destination: name } of views) {
    if (!(await destination.reader.describeView(name)) && (await destination.reader.has(name))) drops.push(name);
  }
  return drops;
}

/** What an earlier run put on this destination and would still be selected, whether or not the source still has it. */
function leftBehind({ destination }: Setup, mapping: Mapping, old: State | undefined): View[] {
  if (!old || !isSameIdentity(old.destination, destination.identity)) return [];
  const isStillMirrored = (one: View) =>
    mapping.has(one.source) && mapping.named(one.source).destination === one.destination;
  return [...old.views.values(), ...old.collections.values()].filter(isStillMirrored);
}

/** Returns whether there is doubt. */
function guardOverwrite(draft: Draft, old: State | undefined, weighed: readonly Weighed[], extras: readonly string[]) {
  const { source, destination, options, obstacles, log } = draft;
  const isOwn =
    old && isSameIdentity(old.source, source.identity) && isSameIdentity(old.destination, destination.identity);
  const overwrite = { act: options.resync ? '--resync' : '--drop', weighed, extras, own: isOwn ? old : undefined };
  obstacles.add(checkWipe(overwrite));
  return obstacles.all.length === 0 && warnOfLoss(overwrite, log);
}

/** Resolves to what the run would overwrite. */
async function checkCapacity(draft: Draft, collections: readonly Collection[]): Promise<Weighed[]> {
  const { source, options, obstacles, store } = draft;
  const [first] = collections;
  if (!first) return [];
  const measured = (await talliesOf(draft, collections)).map(({ collection, tally }) => ({ collection, ...tally }));
  const size = totalOf(measured.map((one) => one.size));
  const overwritten = options.drop || options.resync ? await weigh(draft, measured) : [];
  const freed = totalOf(overwritten.map(({ theirs }) => theirs)).storedBytes;
  obstacles.add(await checkDisk(draft, size, freed, databaseOf(first.destination)));
  if (source.isLive) warnOfWindow(draft, await oplogSeconds(draft), copySeconds(draft, size), store.spoolPath);
  return overwritten;
}

async function startOf({ source, options }: Setup, now: Position): Promise<Position> {
  const { startAt, windowMS } = options;
  const seconds = Math.max(secondsOf(now), Date.now() / 1000) - (windowMS ?? 0) / 1000;
  const wanted = startAt ?? (windowMS === undefined ? undefined : positionAt(Math.max(Math.floor(seconds), 0)));
  if (wanted === undefined || !source.isLive) return now;
  if (startAt !== undefined && secondsOf(startAt) > Math.max(secondsOf(now), Date.now() / 1000) + 1) {
    throw new MirrorError(
      `--startAt (${describePosition(startAt)}) is in the future.`,
      `The source's newest change is from ${describePosition(now)}. Check the time zone, or leave --startAt out to start now.`,
      ExitCode.refused,
    );
  }
  return source.positionBefore(wanted);
}
