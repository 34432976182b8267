import { waitUntil } from './wait.js';

/** With these flags a copy of `SLOW_COPY_SIZE` documents stays open for ten seconds. */
export const SLOW_COPY = ['--maxDocsPerSecond', '2000'];
export const SLOW_COPY_SIZE = 20_000;

/** Resolves to the bookmark once it records progress inside a range, so that a resumed copy has something to skip. */
export function partlyCopied(readBookmark) {
  return waitUntil('the bookmark holds a partly copied range', async () => {
    const bookmark = await readBookmark();
    return bookmark.collections.some(({ ranges }) => ranges?.some((range) => 'next' in range)) && bookmark;
  });
}
