import { expect } from 'vitest';
import { apiOf } from '../support/api.js';
import { focused, polled, shows, test } from '../support/browser.js';
import { fill } from '../support/writer.js';

const PHONE = { viewport: { width: 320, height: 640 } };
const MARKUP = ['<script>alert(1)</script>', '"><img src=x onerror=alert(2)>'];

const overflow = (page) =>
  page.$$eval('html, dialog[open]', (boxes) => Math.max(...boxes.map((box) => box.scrollWidth - box.clientWidth)));

/** Adds to the real status what would take a real run minutes to reach. */
const amend = (page, fields: object) =>
  page.route('**/api/v1/status', async (route) => {
    const reply = await (await fetch(route.request().url())).json();
    await route.fulfill({ json: { ...reply, status: { ...reply.status, ...fields } } });
  });

/** Runs in the page: each visible text whose contrast is below WCAG's 4.5 to 1. */
function faintTexts() {
  const luminance = (colour: string) => {
    const [r, g, b] = colour.match(/[\d.]+/g).map((part) => {
      const share = Number(part) / 255;
      return share <= 0.04045 ? share / 12.92 : ((share + 0.055) / 1.055) ** 2.4;
    });
    return 0.2126 * r + 0.7152 * g + 0.0722 * b;
  };
  const background = (node) => {
    const { backgroundColor } = getComputedStyle(node);
    return backgroundColor === 'rgba(0, 0, 0, 0)' ? background(node.parentElement) : backgroundColor;
  };
  return [...document.querySelectorAll('body *:not([aria-disabled=true])')]
    .filter((node) => node.checkVisibility() && [...node.childNodes].some((child) => child.data?.trim()))
    .filter((node) => {
      const both = [getComputedStyle(node).color, background(node)].map(luminance);
      return (Math.max(...both) + 0.05) / (Math.min(...both) + 0.05) < 4.5;
    })
    .map((node) => node.textContent);
}

test('odd names stay text, and the page fits a phone and is legible in both themes', async ({
  source,
  start,
  open,
}) => {
  const names = [...MARKUP, 'bell\u0007\nline\u202eright', 'w'.repeat(200)];
  for (const name of names) await fill(source.collection(`shop.${name}`), 3);
  const api = await apiOf(start('--port', 0));
  const page = await open(api.url, PHONE);
  const expectReadable = async () => {
    expect(await overflow(page)).toBe(0);
    expect(await page.locator('main script, main img').count()).toBe(0);
    const backgrounds = new Set();
    for (const colorScheme of ['dark', 'light']) {
      await page.emulateMedia({ colorScheme });
      backgrounds.add(await page.$eval('body', (body) => getComputedStyle(body).backgroundColor));
      expect(await page.evaluate(faintTexts)).toEqual([]);
    }
    expect(backgrounds.size).toBe(2);
  };
  await shows(page, '#headline', 'Ready to commit');
  const shown = [...MARKUP, 'bell\\u0007\\u000aline\\u202eright', 'w'.repeat(200)].map((name) => `shop.${name}`);
  expect(await page.locator('#collections .name').allTextContents()).toEqual(shown.sort());
  await expectReadable();

  await page.click('#commit');
  await expectReadable();
  await page.click('#confirm');
  await shows(page, '#destination-writes', 'Safe to write');
  for (const name of names) await source.collection(`shop.${name}`).insertOne({});
  await shows(page, '#late-writes', '4 writes');
  await shows(page, '#late-writes', MARKUP[0]);
  await shows(page, '#warnings', 'shop.');
  await expectReadable();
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
});
