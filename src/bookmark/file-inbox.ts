import { randomUUID } from 'node:crypto';
import { mkdir, readdir, readFile, rename, rm, rmdir, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { ExitCode, MirrorError, messageOf, systemCodeOf } from '../common/errors.js';
import type { Inbox } from './bookmark.js';

const MAX_TRIES = 5;

/** A file a request, in a folder that exists only while there is one. */
export function fileInbox(folder: string): Inbox {
  const pathOf = (id: string) => join(folder, `${id}.json`);
  const unusable = (cause: unknown) =>
    new MirrorError(
      `a repair cannot be passed on through ${folder}: ${messageOf(cause)}`,
      'Run the repair as the user that runs the mirror.',
      ExitCode.failed,
    );
  return {
    async post(text) {
      const id = `${Date.now()}-${randomUUID()}`;
      for (let tries = 1; ; tries++) {
        try {
          await mkdir(folder, { recursive: true });
          await writeFile(join(folder, id), text);
          await rename(join(folder, id), pathOf(id));
          return id;
        } catch (error) {
          // Whoever took the last request is just removing the folder.
          if (systemCodeOf(error) !== 'ENOENT' || tries === MAX_TRIES) throw unusable(error);
        }
      }
    },
    async first() {
      const names = await readdir(folder).catch(() => []);
      const [name] = names.filter((one) => one.endsWith('.json')).sort();
      if (!name) return undefined;
      const id = name.slice(0, -'.json'.length);
      // Its sender may have taken it back.
      return readFile(pathOf(id), 'utf8').then(
        (text) => ({ id, text }),
        () => undefined,
      );
    },
    has: (id) => stat(pathOf(id)).then(Boolean, () => false),
    async remove(id) {
      await rm(pathOf(id), { force: true }).catch((error: unknown) => Promise.reject(unusable(error)));
      await rmdir(folder).catch(() => {});
    },
  };
}
