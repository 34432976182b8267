/** The kernel holds these locks, so one ends with its process however that dies, and outlasts any pause. */
import { open, rm, stat } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { ExitCode, MirrorError, messageOf } from '../common/errors.js';
import { pause } from '../engine/concurrency.js';

export type Release = () => Promise<void>;

const RETRY_MS = 20;

/** Node has no file lock of its own. The addon is pinned, because its 1.6.0 crashes Node 20 on loading. */
export function tryLock(descriptor: number, what: string, shared = false): boolean {
  try {
    const addon = createRequire(import.meta.url)('fs-native-extensions') as {
      tryLock(descriptor: number, options: { shared: boolean }): boolean;
    };
    return addon.tryLock(descriptor, { shared });
  } catch (error) {
    throw new MirrorError(
      `${what} cannot be locked on this system: ${messageOf(error).split('\n')[0]}`,
      'Use a local disk and a system with glibc, or keep the bookmark in MongoDB: --bookmarkFile mongodb://host/db.collection.',
      ExitCode.refused,
    );
  }
}

/** Resolves to nothing if another holds it through that many tries. */
export async function lockFile(path: string, what: string, tries: number): Promise<Release | undefined> {
  for (let left = tries; left > 0; ) {
    const handle = await open(path, 'a');
    const isLocked = tryLock(handle.fd, what);
    // The last holder may have removed the file between our opening and locking it.
    const [held, present] = await Promise.all([handle.stat(), stat(path).catch(() => undefined)]);
    if (isLocked && held.ino === present?.ino) {
      return async () => {
        await rm(path, { force: true }).catch(() => {});
        await handle.close();
      };
    }
    await handle.close();
    if (!isLocked && --left > 0) await pause(RETRY_MS);
  }
  return undefined;
}
