import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { ChangeLog } from '../../src/engine/change-log.js';

test('a spool that two callers start at once has one writer, which a stop ends', async ({ onTestFinished }) => {
  const folder = await mkdtemp(join(tmpdir(), 'mirror-spool-'));
  onTestFinished(() => rm(folder, { recursive: true }));
  const readers = [];
  const source = {
    async *log(_after, signal) {
      readers.push(signal);
      await new Promise((resolve) => signal.addEventListener('abort', resolve));
      yield* [];
    },
  };
  const bookmark = { state: { id: 'run', position: 1n }, save: async () => {} };
  const changeLog = await ChangeLog.open({ source }, bookmark);

  const starts = ['first', 'second'].map((name) => changeLog.startSpooling(join(folder, name), expect.unreachable));
  await Promise.all([...starts, changeLog.stopSpooling()]);

  expect(readers.map(({ aborted }) => aborted)).toEqual([true]);
  expect(bookmark.state.spool).toBe(join(folder, 'first', 'run'));
});
