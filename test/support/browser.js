import { existsSync } from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { expect } from 'vitest';
import { test as base } from './fixture.js';

const NAMES = ['chromium', 'chromium-browser', 'google-chrome'];
const WAIT_MS = 30_000;
// Chromium would otherwise call Google's hosts at every start.
const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

export function launchChromium() {
  const { MIRROR_TEST_CHROMIUM: chosen, PATH = '' } = process.env;
  const onPath = NAMES.flatMap((name) => PATH.split(delimiter).map((folder) => join(folder, name)));
  const executablePath = (chosen ? [chosen] : onPath).find((path) => existsSync(path));
  if (executablePath) return chromium.launch({ executablePath, args: FLAGS });
  throw new Error(
    `No Chromium ${chosen ? `at ${chosen}` : 'on PATH'}. Install it (apt-get install chromium), or set MIRROR_TEST_CHROMIUM to the path of a Chromium or Chrome.`,
  );
}

/** Fixtures that give a browser to the `test` of `fixture.js`, or to one that extends it. */
export const BROWSER = {
  browser: [
    // biome-ignore lint/correctness/noEmptyPattern: vitest reads a fixture's needs from this pattern
    async ({}, use) => {
      const browser = await launchChromium();
      await use(browser);
      await browser.close();
    },
    { scope: 'file' },
  ],

  /**
   * Opens a URL in a new profile, and gives Playwright's page with the `requests` that it has made.
   * A script error, a breach of the content security policy or an `alert()` fails the test.
   */
  open: async ({ browser, cli: _cli }, use) => {
    const [contexts, faults] = [[], []];
    await use(async (url, options) => {
      const context = await browser.newContext(options);
      contexts.push(context);
      context.setDefaultTimeout(WAIT_MS);
      const page = Object.assign(await context.newPage(), { requests: [] });
      page.on('request', (request) => page.requests.push(request));
      page.on('pageerror', (error) => faults.push(error.message));
      page.on('console', (line) => /Content.Security.Policy/i.test(line.text()) && faults.push(line.text()));
      page.on('dialog', (dialog) => faults.push(`a script opened a dialog: ${dialog.message()}`) && dialog.dismiss());
      await page.goto(url);
      return page;
    });
    await Promise.all(contexts.map((context) => context.close()));
    expect(faults).toEqual([]);
  },

  /** Starts a web server of the test's own on loopback, and gives its origin. */
  site: async ({ folder: _ }, use) => {
    const started = [];
    await use(async (handler) => {
      const server = createServer(handler);
      started.push(server);
      await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
      return `http://127.0.0.1:${server.address().port}`;
    });
    for (const server of started) server.close().closeAllConnections();
  },
};

export const test = base.extend(BROWSER);

export const PHONE = { viewport: { width: 320, height: 640 } };

/** Waits until the element is visible, and its text holds the string or matches the pattern. */
export function shows(page, selector, text) {
  const read = async () => ((await page.isVisible(selector)) ? page.innerText(selector) : '(not visible)');
  return expect.poll(read, { timeout: WAIT_MS, message: selector }).toMatch(text);
}

export const focused = (page) => page.evaluate(() => document.activeElement.id);

/** Moves the focus to the element with that id, by the Tab key alone. */
export async function tabTo(page, id) {
  for (let presses = 0; (await focused(page)) !== id; presses++) {
    if (presses > 30) throw new Error(`Tab never reaches #${id}`);
    await page.keyboard.press('Tab');
  }
}

/** Resolves once a status that was asked for after this call is on the page. */
export async function polled(page) {
  await page.waitForRequest('**/api/v1/status');
  await page.waitForRequest('**/api/v1/status');
}

/** The calls that the page has made to change something, as `[route, body]`. */
export function posts(page) {
  const sent = page.requests.filter((request) => request.method() === 'POST');
  return sent.map((request) => [request.url().split('/').at(-1), request.postDataJSON()]);
}

const overflow = (page) =>
  page.$$eval('html, dialog[open]', (boxes) => Math.max(...boxes.map((box) => box.scrollWidth - box.clientWidth)));

/** Runs in the page: each visible text whose contrast is below WCAG's 4.5 to 1. */
function faintTexts() {
  const luminance = (colour) => {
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

/** The page fits its window, has taken no text for markup, and has enough contrast in both themes. */
export async function expectLegible(page) {
  expect(await overflow(page)).toBe(0);
  expect(await page.locator('main script, main img').count()).toBe(0);
  const backgrounds = new Set();
  for (const colorScheme of ['dark', 'light']) {
    await page.emulateMedia({ colorScheme });
    backgrounds.add(await page.$eval('body', (body) => getComputedStyle(body).backgroundColor));
    expect(await page.evaluate(faintTexts)).toEqual([]);
  }
  expect(backgrounds.size).toBe(2);
}
