import { type FileHandle, open, readFile, realpath, rename, rm, stat } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { ExitCode, MirrorError, messageOf, systemCodeOf } from '../errors.js';
import { decodeText } from '../text-file.js';
import type { BookmarkStore } from './bookmark.js';

export async function openFileStore(name: string): Promise<BookmarkStore> {
  // Through a link, two names would otherwise have two locks, and a save would replace the link.
  const path = await realpath(name).catch(() => resolve(name));
  const lock = await acquire(`${path}.lock`, name);
  return {
    name,
    spoolPath: `${path}.oplog`,
    read: () =>
      readFile(path).then(decodeText, (error: unknown) => {
        if (systemCodeOf(error) === 'ENOENT') return undefined;
        throw unusable(name, 'read', error, ExitCode.usage);
      }),
    write: (text) =>
      replace(path, text).catch((error: unknown) => {
        throw unusable(name, 'saved', error, ExitCode.failed);
      }),
    confirm: async () => {},
    async close() {
      await rm(`${path}.lock`, { force: true }).catch(() => {});
      await lock.close();
    },
  };
}

function unusable(name: string, verb: string, cause: unknown, exitCode: ExitCode): MirrorError {
  return new MirrorError(
    `the bookmark ${name} cannot be ${verb}: ${messageOf(cause)}`,
    'Give --bookmarkFile a file in a folder that exists, can be written and has free space, and run the same line again.',
    exitCode,
  );
}

/** Node has no file lock of its own. The addon is pinned, because its 1.6.0 crashes Node 20 on loading. */
function tryLock(descriptor: number, name: string): boolean {
  try {
    const addon = createRequire(import.meta.url)('fs-native-extensions') as { tryLock(descriptor: number): boolean };
    return addon.tryLock(descriptor);
  } catch (error) {
    throw new MirrorError(
      `the bookmark ${name} cannot be locked on this system: ${messageOf(error).split('\n')[0]}`,
      'Use a local disk and a system with glibc, or keep the bookmark in MongoDB: --bookmarkFile mongodb://host/db.collection.',
      ExitCode.refused,
    );
  }
}

/** The kernel holds this lock, so it ends with the process however that dies, and outlasts any pause. */
async function acquire(path: string, name: string): Promise<FileHandle> {
  for (;;) {
    const handle = await open(path, 'a').catch((error: unknown) => {
      throw unusable(name, 'locked', error, ExitCode.refused);
    });
    if (!tryLock(handle.fd, name)) {
      await handle.close();
      throw new MirrorError(
        `another run holds the bookmark ${name}.`,
        'Wait for it to end or stop it. For a separate mirror, give another --bookmarkFile.',
        ExitCode.locked,
      );
    }
    // The last holder may have removed the file between our opening and locking it.
    const [held, present] = await Promise.all([handle.stat(), stat(path).catch(() => undefined)]);
    if (held.ino === present?.ino) return handle;
    await handle.close();
  }
}

/** Not write-file-atomic: it does not sync the folder, and leaves one more temporary file after every `kill -9`. */
async function replace(path: string, text: string): Promise<void> {
  const temporary = `${path}.tmp`;
  const file = await open(temporary, 'w');
  try {
    await file.writeFile(text);
    await file.sync();
  } finally {
    await file.close();
  }
  await rename(temporary, path);
  await syncFolder(dirname(path));
}

export async function syncFolder(path: string): Promise<void> {
  if (process.platform === 'win32') return;
  const folder = await open(path, 'r');
  await folder.sync().finally(() => folder.close());
}
