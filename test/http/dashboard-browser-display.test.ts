import { expect } from 'vitest';
import { apiOf } from '../support/api.js';
import { expectLegible, focused, PHONE, polled, shows, test } from '../support/browser.js';
import { fill } from '../support/writer.js';

const MARKUP = ['<script>alert(1)</script>', '"><img src=x onerror=alert(2)>'];

/** Adds to the real status what would take a real run minutes to reach. */
const amend = (page, fields: object) =>
  page.route('**/api/v1/status', async (route) => {
    const reply = await (await fetch(route.request().url())).json();
    await route.fulfill({ json: { ...reply, status: { ...reply.status, ...fields } } });
  });

test('odd names stay text, and the page fits a phone and is legible in both themes', async ({
  source,
  start,
  open,
}) => {
  const names = [...MARKUP, 'bell\u0007\nline\u202eright', 'w'.repeat(200)];
  for (const name of names) await fill(source.collection(`shop.${name}`), 3);
  const api = await apiOf(start('--port', 0));
  const page = await open(api.url, PHONE);
  await shows(page, '#headline', 'Ready to commit');
  const shown = [...MARKUP, 'bell\\u0007\\u000aline\\u202eright', 'w'.repeat(200)].map((name) => `shop.${name}`);
  expect(await page.locator('#collections .name').allTextContents()).toEqual(shown.sort());
  await expectLegible(page);

  await page.click('#commit');
  await expectLegible(page);
  await page.click('#confirm');
  await shows(page, '#destination-writes', 'Safe to write');
  for (const name of names) await source.collection(`shop.${name}`).insertOne({});
  await shows(page, '#late-writes', '4 writes');
  await shows(page, '#late-writes', MARKUP[0]);
  await shows(page, '#warnings', 'shop.');
  await expectLegible(page);
});

test('5,000 collections come a page at a time, busy ones first, and can be searched', async ({ start, open }) => {
  const page = await open((await apiOf(start('--port', 0))).url);
  const namespaces = Array.from({ length: 5000 }, (_, index) => ({
    source: `tenant${String(index).padStart(4, '0')}.orders`,
    destination: `moved${index}.orders`,
    state: index === 4321 ? 'copying' : index < 4000 ? 'done' : 'waiting',
    ...{ documents: 1, totalDocuments: 4, bytes: 100, totalBytes: 400, pendingIndexes: 0 },
  }));
  await amend(page, { namespaces });
  await shows(page, '#collections-note', '1 copying · 999 waiting · 4,000 done');
  await shows(page, '#collections tr:first-child', /tenant4321\.orders\s+→ moved4321\.orders\s+25%/);
  expect(await page.locator('#collections tr').count()).toBe(20);

  await page.click('#next');
  await polled(page);
  await shows(page, '#page', '21–40 of 5,000');
  expect(await focused(page)).toBe('next');

  await page.fill('#filter', 'MOVED4999');
  await polled(page);
  expect(await page.locator('#collections .name').allTextContents()).toEqual(['tenant4999.orders']);
  expect(await focused(page)).toBe('filter');
  await page.fill('#filter', '(');
  await shows(page, '#page', 'No name matches');
});

test('a commit that fails says why', async ({ source, start, open }) => {
  await fill(source.collection('shop.orders'), 10);
  const api = await apiOf(start('--port', 0));
  const page = await open(api.url);
  await shows(page, '#headline', 'Ready to commit');
  const writer = source.client.startSession();
  writer.startTransaction();
  await source.collection('shop.orders').insertOne({ _id: 'open' }, { session: writer });
  await api.post('commit', { blockWrites: true, timeoutSeconds: 1 });
  const { commitFailure } = await api.until(({ commitFailure }) => commitFailure);
  await writer.endSession();
  await shows(page, '#commit-failure[role=alert]', commitFailure.cause.slice(1));
  const [whereToWrite, whatToDo] = commitFailure.remedy.split('\n');
  await shows(page, '#commit-failure', `${whereToWrite} ${whatToDo}`);
  await shows(page, '#destination-writes', 'Do not write here yet');

  await api.until(({ canCommit }) => canCommit);
  expect(await api.post('commit')).toMatchObject({ success: true });
  await shows(page, '#destination-writes', 'Safe to write');
  expect(await page.innerText('main')).not.toContain('did not finish');
});
