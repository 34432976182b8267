import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'vitest';
import { apiOf } from '../support/api.js';
import { focused, polled, posts, shows, tabTo, test } from '../support/browser.js';
import { fill } from '../support/writer.js';

async function press(page, id: string) {
  await tabTo(page, id);
  await page.waitForSelector(`#${id}:not([aria-disabled="true"])`);
  await page.keyboard.press('Enter');
}

test('the keyboard alone pauses, resumes, commits and reverses, each only once confirmed', async ({
  source,
  dest,
  start,
  open,
}) => {
  await fill(source.collection('shop.orders'), 100);
  const api = await apiOf(start('--port', 0));
  const page = await open(api.url);
  await shows(page, '#headline', 'Ready to commit');
  const before = await api.status();

  const confirm = async (button: string, description: string, choose = async () => {}) => {
    const sent = posts(page).length;
    for (const cancel of ['Escape', 'Enter']) {
      await press(page, button);
      await shows(page, '#dialog', description);
      await page.keyboard.press(cancel);
      await page.waitForSelector('#dialog', { state: 'hidden' });
      expect(await focused(page)).toBe(button);
    }
    expect(posts(page)).toHaveLength(sent);
    await press(page, button);
    await choose();
    await press(page, 'confirm');
  };

  await confirm('pause', `sends nothing more to ${before.destination.hosts}`);
  await shows(page, '#headline', 'Paused');
  expect((await api.status()).state).toBe('PAUSED');
  expect(await focused(page)).toBe('pause');
  await tabTo(page, 'commit');
  await page.keyboard.press('Enter');
  expect(await page.isVisible('#dialog')).toBe(false);

  await confirm('pause', 'Resume the mirror?');
  await shows(page, '#headline', 'Ready to commit');
  await shows(page, '#destination-writes', 'Do not write here yet');

  await confirm('commit', 'Stop the application’s writes first', async () => {
    await tabTo(page, 'block');
    await page.keyboard.press('Space');
    await polled(page);
    expect(await focused(page)).toBe('block');
    await shows(page, '#dialog', 'writes will fail');
  });
  await shows(page, '#destination-writes', 'Safe to write');
  await shows(page, '#source-writes', 'Writes blocked');
  await expect(source.collection('shop.orders').insertOne({})).rejects.toThrow(/blocked/);
  await dest.collection('shop.orders').insertOne({ _id: 'new' });

  await confirm('reverse', `back to ${before.source.hosts}`);
  await shows(page, '#state', 'RUNNING · reversed');
  await shows(page, '#source-hosts', before.destination.hosts);
  await expect.poll(() => source.collection('shop.orders').findOne({ _id: 'new' }), { timeout: 30_000 }).toBeTruthy();

  expect(posts(page)).toEqual([
    ['pause', {}],
    ['resume', {}],
    ['commit', { blockWrites: true }],
    ['reverse', { force: false }],
  ]);
  expect(new Set(page.requests.map((request) => new URL(request.url()).origin))).toEqual(new Set([api.url]));
});

test('a copy shows its progress and what blocks a commit, and its limits can be changed', async ({
  source,
  start,
  open,
}) => {
  await fill(source.collection('shop.orders'), 20_000);
  const api = await apiOf(start('--port', 0, '--maxDocsPerSecond', 100, '--maxBytesPerSecond', 1_234_567));
  const page = await open(api.url);
  await shows(page, '#headline', 'Copying');
  await shows(page, '#collections', /shop\.orders\s+\d+%\s+[1-9][\d,]* of 20,000/);
  await shows(page, '#blockers', (await api.status()).commitBlockers[0].slice(1, 12));
  await shows(page, '#throughput', /^[1-9]/);
  expect(await page.isDisabled('#commit')).toBe(true);
  expect(await page.getAttribute('#throughput-chart .line', 'd')).toMatch(/^M/);
  expect(await page.getAttribute('#lag-chart .line', 'd')).toBe('');
  await shows(page, '#lag', 'Unknown');

  await page.click('#limits');
  await page.fill('#max-documents', 'fast');
  await page.click('#confirm');
  expect(await page.$eval('#max-documents', (field) => field.validationMessage)).toMatch('whole number');
  expect(posts(page)).toEqual([]);
  await page.fill('#max-documents', '');
  await page.selectOption('#load-level', '2');
  await page.click('#confirm');
  await shows(page, '#load-note', 'Level 2');
  expect((await api.status()).limits).toEqual({ maxDocsPerSecond: null, maxBytesPerSecond: 1_234_567, loadLevel: 2 });
  await shows(page, '#collections', /shop\.orders\s+Done\s+20,000/);
});

test('a write to the old source raises an alarm, and a reverse then needs an explicit yes', async ({
  source,
  start,
  open,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const api = await apiOf(start('--port', 0));
  const page = await open(api.url);
  await page.click('#commit');
  await page.click('#confirm');
  await shows(page, '#source-writes', 'Not blocked');
  await source.collection('shop.orders').insertOne({ _id: 'late' });
  await shows(page, '#late-writes[role=alert]', 'lacks 1 write, to shop.orders');
  expect(await page.title()).toMatch('late writes');

  await page.click('#reverse');
  expect(await page.isDisabled('#confirm')).toBe(true);
  await page.check('#force');
  await page.click('#confirm');
  await shows(page, '#state', 'RUNNING · reversed');
  expect(await page.isVisible('#late-writes')).toBe(false);
});

test('after a gap in the watch of the old source, a reverse can still be confirmed', async ({
  folder,
  start,
  open,
  readBookmark,
}) => {
  const first = start('--port', 0);
  const committing = await apiOf(first);
  await committing.until(({ canCommit }) => canCommit);
  await committing.post('commit');
  await committing.until(({ canWrite }) => canWrite);
  await first.kill();
  // As a watch leaves it when the oplog has moved on, which takes long to bring about.
  const bookmark = await readBookmark();
  bookmark.control.commit.hasGap = true;
  await writeFile(join(folder, 'mirror.bookmark'), JSON.stringify(bookmark));

  const page = await open((await apiOf(start('--port', 0))).url);
  await page.click('#reverse');
  await shows(page, '#dialog', 'while mirror was not watching');
  await page.check('#force');
  await page.click('#confirm');
  await shows(page, '#state', 'RUNNING · reversed');
});

test('a confirmation that someone else has overtaken cannot be given', async ({ source, start, open }) => {
  await fill(source.collection('shop.orders'), 10);
  const api = await apiOf(start('--port', 0));
  const page = await open(api.url);
  await page.click('#commit');
  await api.post('commit');
  await api.until(({ canWrite }) => canWrite);
  await api.post('reverse');
  await api.until(({ isReversed, canCommit }) => isReversed && canCommit);
  await polled(page);

  await shows(page, '#dialog', 'The run has changed');
  await tabTo(page, 'confirm');
  await page.keyboard.press('Enter');
  await polled(page);
  expect(posts(page)).toEqual([]);
});

test('a call that mirror refuses shows the reason and the remedy', async ({ start, open }) => {
  const api = await apiOf(start('--port', 0, '--include', 'shop'));
  const page = await open(api.url);
  await page.click('#commit');
  await page.check('#block');
  await page.click('#confirm');
  await shows(page, '#outcome', 'untick “Block writes on the source”');
  expect(await page.innerText('#outcome')).not.toContain('--');

  await page.route('**/api/v1/commit', async (route) => {
    await api.post('pause');
    await route.continue();
  });
  await page.click('#commit');
  await page.click('#confirm');
  await shows(page, '#outcome', 'The commit was refused');
  const { errorDescription, remedy } = await api.post('commit');
  await shows(page, '#outcome', errorDescription.slice(1));
  await shows(page, '#outcome', remedy);
});
