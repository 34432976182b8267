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

/** The fixture of `fixture.js`, with a browser. */
export const test = base.extend({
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
});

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
