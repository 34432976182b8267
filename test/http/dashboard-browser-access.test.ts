import { request as forward } from 'node:http';
import { expect } from 'vitest';
import { apiOf } from '../support/api.js';
import { focused, polled, shows, test } from '../support/browser.js';
import { fill } from '../support/writer.js';

const TOKEN = 'the-token-of-this-test';

test('the page says when mirror hangs or is gone, and recovers by itself', async ({ source, start, open }) => {
  await fill(source.collection('shop.orders'), 10);
  const run = start('--port', 0);
  const api = await apiOf(run);
  const page = await open(api.url);
  const expectLive = async () => {
    await shows(page, '#headline', /^Ready to commit/);
    expect(await page.isVisible('#gone')).toBe(false);
    expect(await page.locator('.stale').count()).toBe(0);
    expect(await page.isEnabled('#commit')).toBe(true);
  };
  const expectGone = async () => {
    await shows(page, '#gone[role=alert]', /does not answer.*What you see is from \d\d:/s);
    await shows(page, '.stale #headline', 'Last seen');
    expect(await page.title()).toMatch('No answer');
    expect(await page.locator('#controls button[aria-disabled=true]').count()).toBe(4);
  };
  await expectLive();

  await page.click('#commit');
  await run.frozen(async () => {
    await expectGone();
    expect(await page.isDisabled('#confirm')).toBe(true);
  });
  await page.click('#cancel');
  await expectLive();

  await run.kill();
  await expectGone();
  start('--port', api.port);
  await expectLive();
  expect((await page.getAttribute('#lag-chart .line', 'd')).match(/M/g).length).toBeGreaterThan(1);
});

test('behind a path prefix, the page asks for the token and keeps it for the tab alone', async ({
  source,
  start,
  open,
  site,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const api = await apiOf(start('--port', 0, '--token', TOKEN), { token: TOKEN });
  const proxy = await site((request, response) => {
    const [, path] = /^\/ops\/mirror(\/.*)/.exec(request.url) ?? [];
    if (!path) return response.writeHead(404).end();
    const passed = forward(api.url + path, { method: request.method, headers: request.headers }, (reply) =>
      reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
    );
    request.pipe(passed.on('error', () => response.destroy()));
  });
  const page = await open(`${proxy}/ops/mirror/`);
  const enter = async (token: string) => {
    await page.keyboard.type(token);
    await page.keyboard.press('Enter');
  };
  await shows(page, '#login', 'needs its token');
  expect(await focused(page)).toBe('token');
  expect(await page.isVisible('#run')).toBe(false);
  await enter('пароль');
  await shows(page, '#login-error', 'only ASCII');
  await enter('wrong');
  await shows(page, '#login-error', 'did not accept');
  await enter(` ${TOKEN} `);
  await shows(page, '#headline', 'Ready to commit');

  await page.reload();
  await page.click('#pause');
  await page.click('#confirm');
  await shows(page, '#headline', 'Paused');
  for (const request of page.requests) {
    expect(request.url()).toContain(`${proxy}/ops/mirror/`);
    expect(request.url()).not.toContain(TOKEN);
  }
  expect(await page.content()).not.toContain(TOKEN);
  expect(await page.context().storageState()).toEqual({ cookies: [], origins: [] });
});

test('a page of another origin can neither drive mirror, read it, nor frame its dashboard', async ({
  source,
  start,
  browser,
  site,
}) => {
  await fill(source.collection('shop.orders'), 10);
  const api = await apiOf(start('--port', 0));
  await api.until(({ canCommit }) => canCommit);
  const pause = `${api.url}/api/v1/pause`;
  const html = `<iframe src="${api.url}/"></iframe><form method="post" action="${pause}"><button>Go</button></form>`;
  const page = await browser.newPage();
  await page.goto(await site((_, response) => response.writeHead(200, { 'content-type': 'text/html' }).end(html)));
  const attempt = (url: string, init: object) =>
    page.evaluate(
      ([url, init]) =>
        fetch(url, init).then(
          ({ type }) => type,
          () => 'failed',
        ),
      [url, init],
    );

  expect(await attempt(`${api.url}/api/v1/status`, {})).toBe('failed');
  const post = { method: 'POST', body: '{}' };
  expect(await attempt(pause, { ...post, headers: { 'content-type': 'application/json' } })).toBe('failed');
  // The browser sends these without asking first, so only mirror can refuse them.
  await attempt(pause, { ...post, mode: 'no-cors' });
  await attempt(pause, { ...post, mode: 'no-cors', referrerPolicy: 'no-referrer' });
  expect(await page.frames()[1].locator('#controls').count()).toBe(0);
  const [reply] = await Promise.all([page.waitForResponse(pause), page.click('button')]);
  expect(reply.status()).toBe(403);
  expect((await api.status()).state).toBe('RUNNING');

  await page.goto(api.url);
  expect(await attempt(pause, post)).toBe('basic');
  expect((await api.status()).state).toBe('PAUSED');
  await page.close();
});

test('an idle mirror shows a command that starts it', async ({ source, dest, cli, open }) => {
  await fill(source.collection('shop.orders'), 10);
  const api = await apiOf(cli('serve', '--cluster0', source.uri, '--cluster1', dest.uri, '--port', 0));
  const page = await open(api.url);
  await shows(page, '#state', 'IDLE');
  await polled(page);
  expect(await page.locator('#controls button[aria-disabled=true]').count()).toBe(4);

  const [, url, body] = /^curl '(.+)' --data '(.+)'$/.exec(await page.innerText('#start-command'));
  expect(url).toBe(`${api.url}/api/v1/start`);
  expect(await (await fetch(url, { method: 'POST', body })).json()).toMatchObject({ success: true });
  await shows(page, '#headline', 'Ready to commit');
  await shows(page, '#verification', 'No differences');
  await shows(page, '#destination-writes', 'Writes blocked');
  expect(await page.isVisible('#idle')).toBe(false);

  // The block would outlive the run, and the servers are the next test's too.
  await api.post('commit');
  await shows(page, '#destination-writes', 'Safe to write');
});
