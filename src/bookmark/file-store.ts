import { access, constants, open, readFile, realpath, rename } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { ExitCode, MirrorError, messageOf, systemCodeOf } from '../common/errors.js';
import { decodeText } from '../common/text-file.js';
import type { BookmarkPlace, BookmarkStore, BookmarkView } from './bookmark.js';
import { fileInbox } from './file-inbox.js';
import { lockFile, type Release, tryLock } from './file-lock.js';
import { holdsForeign } from './other-tools.js';

/** Whoever only asks whether it is held takes it for a moment. */
const LOCK_TRIES = 5;

/** Through a link, two names would otherwise have two locks, and a save would replace the link. */
const pathOf = (name: string) => realpath(name).catch(() => resolve(name));

function viewOf(name: string, path: string): Omit<BookmarkView, 'close'> {
  return {
    name,
    spoolPath: `${path}.oplog`,
    inbox: fileInbox(`${path}.repairs`),
    read: () =>
      readFile(path).then(decodeText, (error: unknown) => {
        if (systemCodeOf(error) === 'ENOENT') return undefined;
        throw unusable(name, 'read', error, ExitCode.usage);
      }),
  };
}

export async function openFilePlace(name: string): Promise<BookmarkPlace> {
  const path = await pathOf(name);
  return {
    ...viewOf(name, path),
    async isHeld() {
      const lock = await open(`${path}.lock`, 'r').catch(() => undefined);
      try {
        return lock !== undefined && !tryLock(lock.fd, `the bookmark ${name}`, true);
      } finally {
        await lock?.close();
      }
    },
    checkUsable: () =>
      access(dirname(path), constants.W_OK).catch((error: unknown) => {
        throw unusable(name, 'saved', error, ExitCode.refused);
      }),
    close: async () => {},
  };
}

export async function openFileStore(name: string): Promise<BookmarkStore> {
  const path = await pathOf(name);
  const release = await acquire(`${path}.lock`, name);
  let isForeign = holdsForeign(path);
  return {
    ...viewOf(name, path),
    async write(text) {
      try {
        if (isForeign) await keepOriginal(path);
        isForeign = false;
        await replace(path, text);
      } catch (error) {
        throw unusable(name, 'saved', error, ExitCode.failed);
      }
    },
    confirm: async () => {},
    close: release,
  };
}

/** Under the first name that holds no other file, so that doing it again after a kill adds nothing. */
async function keepOriginal(path: string): Promise<void> {
  const bytes = await readFile(path);
  for (let number = 1; ; number++) {
    const copy = `${path}.original${number > 1 ? `.${number}` : ''}`;
    const present = await readFile(copy).catch(() => bytes);
    if (present.equals(bytes)) return replace(copy, bytes);
  }
}

function unusable(name: string, verb: string, cause: unknown, exitCode: ExitCode): MirrorError {
  return new MirrorError(
    `the bookmark ${name} cannot be ${verb}: ${messageOf(cause)}`,
    'Give --bookmarkFile a file in a folder that exists, can be written and has free space, and run the same line again.',
    exitCode,
  );
}

async function acquire(path: string, name: string): Promise<Release> {
  const release = await lockFile(path, `the bookmark ${name}`, LOCK_TRIES).catch((error: unknown) => {
    throw error instanceof MirrorError ? error : unusable(name, 'locked', error, ExitCode.refused);
  });
  if (release) return release;
  throw new MirrorError(
    `another run holds the bookmark ${name}.`,
    'Wait for it to end or stop it. For a separate mirror, give another --bookmarkFile.',
    ExitCode.locked,
  );
}

/** Not write-file-atomic: it does not sync the folder, and leaves one more temporary file after every `kill -9`. */
export async function replace(path: string, text: string | Buffer, mode?: number): Promise<void> {
  const temporary = `${path}.tmp`;
  const file = await open(temporary, 'w', mode);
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
