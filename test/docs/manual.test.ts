import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { ALIASES } from '../../src/cli/compat/aliases.js';
import { FLAGS } from '../../src/settings/flags.js';
import { reference } from './reference.js';

const ROOT = join(import.meta.dirname, '../..');
const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (page) => readFileSync(join(ROOT, page), 'utf8');
const prose = (page) => read(page).replace(/^```[\s\S]*?^```/gm, '');

/** As GitHub makes them. */
const anchorsOf = (page) =>
  [...prose(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('the reference is what the commands, flags and routes give', () => {
  if (process.env.RENEW_REFERENCE) writeFileSync(join(ROOT, 'docs/reference.md'), reference());
  expect(read('docs/reference.md'), 'docs/reference.md is stale: run npm run reference').toBe(reference());
});

test('every link leads to a file and a heading that exist', () => {
  const broken = PAGES.flatMap((page) =>
    [...prose(page).matchAll(/\]\((?!https?:)([^)#\s]*)(?:#([^)\s]*))?\)/g)].flatMap(([link, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      return existsSync(join(ROOT, target)) && (!anchor || anchorsOf(target).includes(anchor))
        ? []
        : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});

test('every page can be reached from the README', () => {
  const linked = read('README.md') + read('docs/stores.md').replaceAll('](', '](docs/');
  expect(PAGES.slice(1).filter((page) => !linked.includes(`](${page}`))).toEqual([]);
});

test('a mirror line in the manual has only flags that exist', () => {
  const known = Object.keys({ ...FLAGS, ...ALIASES, help: true, version: true }).map((name) => name.toLowerCase());
  const unknown = PAGES.flatMap((page) =>
    [...read(page).matchAll(/(?:^|`|\* )mirror [^`#\n]*/gm)].flatMap(([line]) =>
      [...line.matchAll(/ --([\w-]+)/g)]
        .filter(([, name]) => !known.includes(name.replaceAll('-', '').toLowerCase()))
        .map(([flag]) => `${page}:${flag}`),
    ),
  );
  expect(unknown).toEqual([]);
});
