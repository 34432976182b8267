import { expect } from 'vitest';
import { apiOf } from '../support/api.js';
import { fill } from '../support/writer.js';
import { curl, openSocket, post, test } from './curl.js';

const TOKEN = 'c0rrect-horse';
const SIDES = { source: 'cluster0', destination: 'cluster1' };
const headers = (...lines) => lines.flatMap((line) => ['-H', line]);

test('no web page but the dashboard can read or drive the API', async ({ source, start }) => {
  await fill(source.collection('shop.orders'), 1);
  const api = await apiOf(start('--port', 0));
  const foreign = [
    ['Origin: https://example.com'],
    ['Origin: null'],
    [`Origin: http://localhost:${api.port + 1}`],
    [`Origin: http://localhost:${api.port}.example.com`],
    ['Referer: https://example.com/form'],
    ['Sec-Fetch-Site: cross-site'],
    ['Sec-Fetch-Site: same-site'],
    [`Host: example.com:${api.port}`, `Origin: http://example.com:${api.port}`, 'Sec-Fetch-Site: same-origin'],
    ['Host: 127.0.0.1.example.com'],
    ['Host: localhost:1@example.com'],
  ];
  for (const lines of foreign) {
    const replies = [await post(api, 'pause', '{ }', ...headers(...lines))];
    replies.push(await curl(api, '/api/v1/status', headers(...lines)));
    for (const reply of replies) {
      expect(reply, lines.join()).toMatchObject({ httpStatus: 403, success: false, error: 'Forbidden' });
      expect(reply.headers).not.toHaveProperty('access-control-allow-origin');
    }
  }
  await api.until(({ state, canCommit }) => state === 'RUNNING' && canCommit);

  const tunnelled = (host) => headers(`Host: ${host}`, `Origin: http://${host}`, 'Sec-Fetch-Site: same-origin');
  expect(await post(api, 'pause', '{}', ...tunnelled('localhost:9999'))).toMatchObject({ success: true });
  expect(await post(api, 'resume', '{}', ...tunnelled('[::1]:9999'))).toMatchObject({ success: true });
});

test('with a token, only the dashboard and /healthz are open, and no reply holds a secret', async ({
  source,
  start,
}) => {
  const run = start('--port', 0, '--token', TOKEN, '--verbosity', 'trace');
  const api = await apiOf(run, { token: TOKEN });
  await fill(source.collection('shop.orders'), 1);
  await api.until(({ canCommit }) => canCommit);
  const bearer = headers(`Authorization: Bearer ${TOKEN}`);
  const replies = [];
  for (const given of [[], headers('Authorization: Bearer c0rrect'), headers(`Authorization: Basic ${TOKEN}`)]) {
    replies.push(await post(api, 'pause', '{ }', ...given));
    for (const path of ['/api/v1/status', '/api/v1/progress', '/metrics']) replies.push(await curl(api, path, given));
  }
  for (const reply of replies) expect(reply).toMatchObject({ httpStatus: 401, error: 'Unauthorized' });
  expect((await api.status()).state).toBe('RUNNING');
  expect((await curl(api, '/healthz')).text.trim()).toBe('{"success":true}');
  expect((await curl(api, '/metrics', [...bearer, ...headers('Host: mirror.example.com')])).httpStatus).toBe(200);
  expect((await post(api, 'pause', '{}', ...bearer, ...headers('Origin: null'))).httpStatus).toBe(403);

  const page = await curl(api, '/', headers('Sec-Fetch-Site: cross-site'));
  expect(page.httpStatus).toBe(200);
  expect(page.headers).toMatchObject({
    'content-type': expect.stringContaining('text/html'),
    'content-security-policy': expect.stringMatching(/^default-src 'self';.*frame-ancestors 'none'/),
    'x-content-type-options': 'nosniff',
    'cache-control': 'no-store',
  });

  const uri = 'mongodb://admin:hunter2@db';
  for (const body of [uri, `{"${uri}": 1}`, `{"source": "${uri}"}`, `{"source": hunter2}`]) {
    replies.push(await post(api, 'start', body, ...bearer));
    expect(replies.at(-1).httpStatus).toBe(400);
  }
  replies.push(await curl(api, '/api/v1/status', bearer));
  expect(replies.map(({ text }) => text).join() + run.output).not.toMatch(new RegExp(`hunter2|${TOKEN}`));
});

test('a bind beyond loopback without a token, and a port that is taken, are refused', async ({ mirror, serve }) => {
  const open = await mirror('--port', 0, '--bind', '0.0.0.0', { exitCode: 2 });
  expect(open.stderr).toContain('without a token');
  expect(open.stderr).not.toContain('HTTP API on');

  const { port, url } = await serve('--bookmarkFile', 'other.bookmark');
  expect(url).toBe(`http://127.0.0.1:${port}`);
  expect((await mirror('--port', port, { exitCode: 3 })).stderr).toContain('the port is taken');
});

test('bad calls get a clear 4xx, and the run goes on unharmed', async ({ source, start, expectExact }) => {
  await fill(source.collection('shop.orders'), 10);
  const run = start('--port', 0);
  const api = await apiOf(run);
  await run.caughtUp();
  const large = `{${' '.repeat(1024 * 1024 - 1)}}`;
  const calls = [
    ['pause', large, 413, 'larger than 1 MB'],
    ['pause', large, 413, 'larger than 1 MB', ...headers('Expect:')],
    ['pause', large.repeat(5), 413, 'larger than 1 MB', ...headers('Transfer-Encoding: chunked')],
    ['pause', `[${'0,'.repeat(400_000)}0]`, 413, 'values'],
    ['pause', '['.repeat(500_000), 400, 'nested'],
    ['pause', '{\n"a": 1\n"b": 2}', 400, 'not valid JSON (line 3)'],
    ['pause', '{,}', 400, 'not valid JSON'],
    ['pause', 'null', 400, 'expected object'],
    ['pause', Buffer.from('{"caf\xe9": 1}', 'latin1'), 400, 'UTF-8'],
    ['pause', '{"now": true}', 400, 'unknown field "now"'],
    ['pause', '{"__proto__": {}}', 400, 'unknown field "__proto__"'],
    ['commit', '{"blockWrites": "no"}', 400, 'blockWrites'],
    ['commit', '{"timeoutSeconds": 1e999}', 400, 'timeoutSeconds'],
    ['limits', '{"loadLevel": 5}', 400, 'loadLevel'],
    ['limits', '{"maxDocsPerSecond": 0}', 400, 'maxDocsPerSecond'],
    ['resume', large.replace(' ', ''), 409, 'RUNNING'],
    ['reverse', '{ }', 409, 'RUNNING'],
    ['start', JSON.stringify(SIDES), 409, 'RUNNING'],
    ['progress', '{ }', 405, 'POST'],
    ['pause', '', 405, 'GET', '-XGET'],
    ['stop', '{ }', 404, 'no such route'],
  ];
  for (const [route, body, httpStatus, cause, ...args] of calls) {
    expect(await curl(api, `/api/v1/${route}`, ['--data-binary', '@-', ...args], body), cause).toMatchObject({
      httpStatus,
      success: false,
      error: expect.stringMatching(/^\w+$/),
      errorDescription: expect.stringContaining(cause),
      remedy: expect.stringMatching(/\w/),
      exitCode: httpStatus === 409 ? 3 : 2,
    });
  }
  const cutShort = 'POST /api/v1/pause HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n{}';
  for (const text of [cutShort, 'no HTTP at all\r\n\r\n']) (await openSocket(api, text)).destroy();

  expect(await api.status()).toMatchObject({ state: 'RUNNING', errors: 0 });
  await source.collection('shop.orders').insertOne({ _id: 'after' });
  await run.finish();
  await expectExact();
});

test('a start with a wrong field or a runaway regex is refused by name, and the state stays IDLE', async ({
  serve,
}) => {
  const api = await serve();
  const filter = (fields) => ({ includeNamespaces: [{ database: 'shop' }, fields] });
  const remap = (...pairs) => ({
    namespaceRemap: pairs.map(([from, to]) => ({ from: { database: from }, to: { database: to } })),
  });
  const starts = [
    [{ destination: 'cluster0' }, 400, 'both cluster0'],
    [{ source: undefined }, 400, 'source'],
    [{ buildIndexes: 'sometimes' }, 400, 'afterDataCopy'],
    [{ verification: { enable: false } }, 400, 'verification'],
    [filter({ database: 'a', collection: 'b' }), 400, 'unknown field "collection" in includeNamespaces[1]'],
    [filter({ collections: ['b'] }), 400, 'either database or databaseRegex'],
    [filter({ database: 'shop.orders' }), 400, 'includeNamespaces[1].database'],
    [filter({ databaseRegex: { pattern: '(' } }), 400, 'includeNamespaces[1].databaseRegex is not'],
    [filter({ databaseRegex: { pattern: 'a', options: 'g' } }), 400, 'options'],
    [filter({ database: 'a', collectionsRegex: { pattern: '^(a+)+$' } }), 400, 'exponential'],
    [remap(['a', 'b'], ['a', 'c']), 400, 'second name'],
    [
      { sharding: { shardingEntries: [{ database: 'a', collection: 'b' }] } },
      400,
      'shardingEntries[0].shardCollection',
    ],
    [
      { sharding: { shardingEntries: [{ database: 'a', collection: 'b', shardCollection: { key: [{ k: 1 }] } }] } },
      422,
      'not a sharded cluster',
    ],
  ];
  for (const [fields, httpStatus, cause] of starts) {
    const reply = await post(api, 'start', JSON.stringify({ ...SIDES, ...fields }));
    expect(reply).toMatchObject({ httpStatus, errorDescription: expect.stringContaining(cause) });
  }
  expect(await post(api, 'pause')).toMatchObject({ httpStatus: 409, error: 'InvalidState' });
  expect((await api.status()).state).toBe('IDLE');
});

test('slow and idle connections hold up neither other calls nor the exit', async ({ source, start }) => {
  await fill(source.collection('shop.orders'), 1);
  const run = start('--port', 0);
  const api = await apiOf(run);
  const texts = [
    '',
    'GET /healthz HTTP/1.1\r\nHo',
    'GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n',
    'POST /api/v1/pause HTTP/1.1\r\nHost: localhost\r\nContent-Length: 100\r\n\r\n{',
  ];
  const sockets = await Promise.all(texts.map((text) => openSocket(api, text)));
  expect((await curl(api, '/healthz')).httpStatus).toBe(200);
  await run.finish();
  for (const socket of sockets) socket.destroy();
});
