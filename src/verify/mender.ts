/** Gets repairs carried out: by the mirror that holds the bookmark, or here while none does. */
import type { BookmarkPlace, BookmarkStore } from '../bookmark/bookmark.js';
import { formatRepair, type Repair } from '../bookmark/repair-request.js';
import { ExitCode, MirrorError } from '../common/errors.js';
import { pause } from '../engine/concurrency.js';
import { Progress } from '../engine/progress.js';
import { RepairSession } from '../engine/repair-session.js';
import type { Verifier } from './verifier.js';

const POLL_MS = 50;

export interface BookmarkAccess {
  readonly place: BookmarkPlace;
  lock(): Promise<BookmarkStore>;
}

export async function mend(
  verifier: Verifier,
  bookmark: BookmarkAccess | undefined,
  repairs: readonly Repair[],
): Promise<void> {
  for (let left = repairs; left.length > 0; ) {
    verifier.signal.throwIfAborted();
    if (!bookmark) return mendHere(verifier, undefined, left);
    if (await bookmark.place.isHeld()) {
      left = await passOn(verifier, bookmark.place, left);
      continue;
    }
    const store = await bookmark
      .lock()
      .catch((error: unknown) =>
        error instanceof MirrorError && error.exitCode === ExitCode.locked ? undefined : Promise.reject(error),
      );
    if (store) return mendHere(verifier, store, left).finally(() => store.close());
  }
}

async function mendHere(
  verifier: Verifier,
  store: BookmarkStore | undefined,
  repairs: readonly Repair[],
): Promise<void> {
  const session = await RepairSession.open({ ...verifier, progress: new Progress() }, store);
  await session.apply(repairs, verifier.signal);
  verifier.signal.throwIfAborted();
}

/** Resolves to those that the mirror did not get to before it ended. */
async function passOn(
  { signal }: Verifier,
  place: BookmarkPlace,
  repairs: readonly Repair[],
): Promise<readonly Repair[]> {
  for (const [index, repair] of repairs.entries()) {
    const id = await place.inbox.post(formatRepair(repair));
    while (await place.inbox.has(id)) {
      if (signal.aborted || !(await place.isHeld())) return place.inbox.remove(id).then(() => repairs.slice(index));
      await pause(POLL_MS, signal);
    }
  }
  return [];
}
