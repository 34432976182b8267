/** Copies the ranges that the plan gives to one segment, and notes its progress there. */
import pLimit from 'p-limit';
import type { Collection, Range, State } from '../bookmark/format.js';
import { failingTogether, pause, scoped } from '../engine/concurrency.js';
import type { Setup } from '../engine/context.js';
import type { Size } from '../engine/contracts.js';
import { recordStep } from '../engine/copy-range.js';
import { copyFenced, type FencedWriter, HandBack } from '../engine/fenced-copy.js';
import { later } from '../engine/position.js';
import type { CollectionProgress } from '../engine/progress.js';
import type { Claim } from './claim.js';

/** Each save takes the lock that all segments share, so the more there are the less often each saves. */
const SAVE_INTERVAL = { leastMS: 1000, perSegmentMS: 250 };
const MEASURED_AT_ONCE = 16;

/** A segment's part of one collection. */
interface Part {
  readonly collection: Collection;
  /** Of the whole collection. */
  readonly size: Size;
  readonly tally: CollectionProgress;
  ranges: Range[];
  /** How much of the tally the plan has been told of. */
  told: Size;
}

/** One attempt. Resolves to the plan as this segment left it, or to nothing if stopped. */
export async function copyShare(setup: Setup, claim: Claim, stop: AbortSignal): Promise<State | undefined> {
  const { destination, limits, progress } = setup;
  const writers = Array.from({ length: limits.parallel }, destination.fencing.open);
  try {
    const sessions = writers.map(({ session }) => session);
    const made = await claim.make(sessions, stop);
    if (!made) return undefined;
    const { state, replaced } = made;
    await destination.fence({ ...state, sessions: replaced });
    const parts = await partsOf(setup, state, claim.segment);
    const tell = (saved: State) => {
      for (const part of parts) merge(part, claim.segment, saved);
      claim.forget(saved, replaced);
    };
    progress.enter('copy');
    await failingTogether(stop, async (signal, fail) => {
      const intervalMS = Math.max(SAVE_INTERVAL.leastMS, SAVE_INTERVAL.perSegmentMS * (state.segments?.total ?? 1));
      let saving: Promise<unknown> | undefined;
      await scoped(signal, (copying) => {
        // The last range is saved only with the end of the claim, since the segment that ends the copy clears all claims.
        const keepSaving = async () => {
          for (await pause(intervalMS, copying); !copying.aborted; await pause(intervalMS, copying))
            await claim.update(copying, (saved) => copying.aborted || tell(saved));
        };
        saving = keepSaving().catch(fail);
        return copyParts(setup, state, parts, writers, { claim, signal, fail });
      });
      await saving;
    }).catch(async (error: unknown) => {
      // If the failure is that of a session which was killed, this throws the reason for that.
      await claim.update(stop, tell);
      throw error;
    });
    const isDone = !stop.aborted;
    // A range that was given up may have left a transaction open, which would hold up whoever writes it next.
    if (isDone) await destination.fence({ ...state, sessions });
    const left = await claim.update(stop, (saved) => {
      tell(saved);
      if (isDone) claim.release(saved);
    });
    return isDone ? left : undefined;
  } finally {
    for (const writer of writers) writer.close();
  }
}

async function partsOf({ source, progress }: Setup, state: State, segment: number): Promise<Part[]> {
  const rangesOf = ({ ranges = [] }: Collection) => ranges.filter((range) => range.segment === segment);
  const collections = [...state.collections.values()].filter((one) => rangesOf(one).length > 0);
  return pLimit(MEASURED_AT_ONCE).map(collections, async (collection) => {
    const [size, ranges] = [await source.measure(collection), rangesOf(collection)];
    const shareOf = (what: 'documents' | 'bytes') =>
      Math.round(
        (Math.max(size[what] - (collection.copied?.[what] ?? 0), 0) * ranges.length) / (collection.ranges?.length ?? 1),
      );
    const told = { documents: 0, bytes: 0 };
    const share = { documents: shareOf('documents'), bytes: shareOf('bytes') };
    const tally: CollectionProgress = { namespace: collection.source, state: 'waiting', ...told, size: share };
    progress.copies.set(collection.id, tally);
    return { collection, size, tally, ranges, told };
  });
}

async function copyParts(
  setup: Setup,
  { position: after, percent }: State,
  parts: readonly Part[],
  writers: readonly FencedWriter[],
  { claim, signal, fail }: { claim: Claim; signal: AbortSignal; fail: (error: unknown) => void },
): Promise<void> {
  const { source, limits, progress, log } = setup;
  const lane = { source, limits, signal, limitReads: pLimit(limits.copyReaders) };
  const copyOne = async (part: Part, range: Range, writer: FencedWriter) => {
    const { collection, size, tally } = part;
    const task = { collection, range, size, after, percent };
    tally.state = 'copying';
    try {
      await copyFenced(lane, task, writer, {
        confirm: claim.confirm,
        throttle: (documents, bytes) => limits.throttle(documents, bytes, signal),
        record: (step) => recordStep(progress, tally, task, step),
      });
    } catch (error) {
      if (!(error instanceof HandBack)) throw error;
      log.info(`a range of ${collection.source} is left to the last segment to finish: ${error.message}`);
      range.segment = undefined;
      return;
    }
    if (signal.aborted) return;
    // Whoever ends the copy may read from a member or a router that is behind this process's.
    collection.copiedAt = later(await source.now(), collection.copiedAt ?? 0n);
    part.ranges = part.ranges.filter((other) => other !== range);
    if (part.ranges.length === 0) tally.state = 'done';
  };
  const waiting = parts.flatMap((part) => part.ranges.map((range) => ({ part, range })));
  const workWith = async (writer: FencedWriter) => {
    for (let next = waiting.shift(); next && !signal.aborted; next = waiting.shift())
      await copyOne(next.part, next.range, writer);
  };
  await Promise.all(writers.map((writer) => workWith(writer).catch(fail)));
}

/** Other segments' ranges stay as they have saved them. A range is known by where it begins. */
function merge(part: Part, segment: number, state: State): void {
  const { collection, ranges, tally, told } = part;
  const saved = state.collections.get(collection.id);
  if (!saved) return;
  const ours = new Map(ranges.map((range) => [range.from?.toString('hex'), range]));
  saved.ranges = saved.ranges?.flatMap((range) =>
    range.segment === segment ? (ours.get(range.from?.toString('hex')) ?? []) : range,
  );
  if (collection.copiedAt) saved.copiedAt = later(saved.copiedAt ?? 0n, collection.copiedAt);
  const { documents = 0, bytes = 0 } = saved.copied ?? {};
  saved.copied = { documents: documents + tally.documents - told.documents, bytes: bytes + tally.bytes - told.bytes };
  part.told = { documents: tally.documents, bytes: tally.bytes };
}
