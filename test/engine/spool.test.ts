import { readdir, readFile, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { BSON } from 'mongodb';
import { expect } from 'vitest';
import { Spool } from '../../src/engine/spool.js';
import { test } from '../support/fixture.js';

const page = (reach, { complete = true, size = 0 } = {}) => ({
  bytes: Buffer.from(BSON.serialize({ at: Number(reach), padding: 'x'.repeat(size) })),
  starts: [0],
  reach,
  complete,
});

async function fill(folder, start, pages) {
  const spool = await Spool.open(folder, start);
  for (const one of pages) await spool.append(one);
  await spool.close();
  return spool;
}

async function reaches(spool, after) {
  const found = [];
  for await (const { reach } of spool.read(after)) found.push(reach);
  return found;
}

test('a spool cut off at any byte keeps its whole pages, and continues after them', async ({ folder }) => {
  await fill(folder, 1n, [page(2n), page(3n, { complete: false }), page(3n)]);
  const path = join(folder, (await readdir(folder))[0]);
  const whole = await readFile(path);
  for (let length = 0; length < whole.length; length++) {
    await writeFile(path, whole);
    await truncate(path, length);
    const spool = await fill(folder, 1n, [page(4n)]);
    // The first half of the transaction at 3 is worth nothing without its end.
    expect(await reaches(spool, 1n)).toEqual(length < whole.length / 3 ? [4n] : [2n, 4n]);
  }
});

test('reading ends at a damaged page and never passes over it', async ({ folder }) => {
  const large = { size: 14 * 1024 * 1024 };
  const spool = await fill(
    folder,
    1n,
    [2n, 3n, 4n, 5n, 6n, 7n].map((reach) => page(reach, large)),
  );
  expect(await reaches(spool, 3n)).toEqual([4n, 5n, 6n, 7n]);
  const [first, second] = await readdir(folder);
  const bytes = await readFile(join(folder, first));
  bytes[bytes.length >> 1] ^= 1;
  await writeFile(join(folder, first), bytes);
  expect(await reaches(spool, 1n)).toEqual([2n, 3n]);

  await spool.trim(5n);
  expect(await readdir(folder)).toEqual([first, second]);
  await spool.trim(6n);
  expect(await readdir(folder)).toEqual([second]);
});

test('a spool that does not reach back to the position is not used', async ({ folder }) => {
  await fill(folder, 5n, [page(6n)]);
  expect(await reaches(await Spool.open(folder, 4n), 4n)).toEqual([]);
  expect(await reaches(await Spool.open(folder, 5n), 5n)).toEqual([6n]);
});
