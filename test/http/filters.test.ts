import { expect } from 'vitest';
import { parseBody } from '../../src/http/body.js';
import { patternsOf } from '../../src/http/filters.js';
import { oplogFilter } from '../../src/mongodb/source/oplog-filter.js';
import { Selection } from '../../src/namespaces/selection.js';
import { test } from '../support/fixture.js';

const NAMES = [
  'a',
  'A',
  'ab',
  'a b',
  'a.b',
  'a-b',
  'a*',
  'a/b',
  'a]',
  'a{',
  'a#b',
  'aa',
  'a\nb',
  'tmp_1',
  'É',
  '😀',
  '12',
];

function selectionOf(included, excluded) {
  const { include = [], exclude = [] } = patternsOf(included, excluded);
  return new Selection({ include, exclude });
}
const withRegex = (pattern, options = '') => selectionOf([{ database: 'db', collectionsRegex: { pattern, options } }]);

test("a filter's regex selects the names that the server's $regex does", async ({ source }) => {
  const names = source.collection('test.names');
  await names.insertMany(NAMES.map((_id) => ({ _id })));
  const expressions = [
    [''],
    ['b'],
    ['^a$', 'i'],
    ['^b', 'm'],
    ['a.b'],
    ['a.b', 's'],
    ['^a b # comment\n$', 'x'],
    ['a\\ b|a[ #]b', 'x'],
    ['(?i)^é$'],
    ['\\Aa\\z|\\Ab', 'm'],
    ['b\\Z'],
    ['^(?!tmp_)'],
    ['(?<!a)b'],
    ['^(?P<one>.)\\1$'],
    ['^[[:alpha:]]+$'],
    ['^[^[:lower:][:digit:]]$'],
    ['a[[:punct:]]'],
    ['\\Qa.b\\E|\\Qa*\\E'],
    ['a\\-b|tmp\\_|a/b|a\\/b'],
    ['a]|a{'],
    ['a[]{]'],
    ['^[\\w-]{3}$'],
    ['^.$'],
    ['^\\pL$|\\x{1F600}'],
    ['a(?#comment)b'],
  ];
  for (const [pattern, options = ''] of expressions) {
    const expected = await names.distinct('_id', { _id: { $regex: pattern, $options: options } });
    const selection = withRegex(pattern, options);
    expect(NAMES.filter((name) => selection.has(`db.${name}`)).sort(), pattern).toEqual(expected.sort());
  }
});

test("the server's oplog filter keeps back only what is not selected", async ({ source }) => {
  const hard = `db.${'a'.repeat(200)}`;
  const namespaces = ['db', 'd*', 'dx'].flatMap((db) => NAMES.map((name) => `${db}.${name}`)).concat(hard);
  const entries = source.collection('test.entries');
  await entries.insertMany(namespaces.map((ns) => ({ op: 'i', ns })));
  const passed = async (selection) => {
    const filter = JSON.parse(JSON.stringify(oplogFilter(selection) ?? {}));
    return (await entries.distinct('ns', filter)).sort();
  };
  const selected = (selection) => namespaces.filter((name) => selection.has(name)).sort();
  const literal = [{ database: 'd*', collections: ['a*', 'a.b'] }];
  expect(selected(selectionOf(literal))).toEqual(['d*.a*', 'd*.a.b']);
  const exact = [
    selectionOf(literal),
    selectionOf(undefined, literal),
    new Selection({ include: ['db.*a*a*a*a*a*a*a*a*b', '*b.a*a*a'], exclude: [] }),
    new Selection({ include: ['d*.a*b'], exclude: ['*x', 'db.*.*'] }),
  ];
  for (const selection of exact) expect(await passed(selection)).toEqual(selected(selection));

  const regex = [{ databaseRegex: { pattern: 'x' }, collections: ['a'] }];
  for (const selection of [selectionOf(regex), selectionOf(undefined, regex), withRegex('b')]) {
    expect(await passed(selection)).toEqual(expect.arrayContaining(selected(selection)));
  }
});

test('a database is read only if a filter can reach it', () => {
  const tenants = { databaseRegex: { pattern: '^t|admin' } };
  const selection = selectionOf([tenants], [{ databaseRegex: { pattern: '2' } }, { ...tenants, collections: ['a'] }]);
  expect(['t1', 't2', 'x', 'admin'].filter((name) => selection.mayReach(name))).toEqual(['t1']);
  expect([selection.databases, withRegex('a').databases]).toEqual([undefined, ['db']]);
});

test.for([
  '(a+)+$',
  '(a+)+b',
  '^(a|a)*$',
  '^(a|aa)+$',
  '^(foo|bar)_(\\d+)*$',
  '^(\\w+\\s?)*$',
  '(x+x+)+y',
  '^(.*a){20}$',
  '^(([a-z])+.)+[A-Z]([a-z])+$',
  '^(?=(é*)*$)',
])('the runaway regex %s is refused', (pattern) => {
  expect(() => withRegex(pattern)).toThrow('exponential');
});

test('everyday regexes are accepted, hundreds at once', () => {
  const patterns = ['^accounts_.+?$', '.*foo.*bar.*', '^(\\w+\\.)+log$', '^(?!tmp_).*$', '^([a-z]+_)*\\d{4}$'];
  const filters = Array.from({ length: 500 }, (_, n) => ({ databaseRegex: { pattern: `${patterns[n % 5]}|${n}` } }));
  expect(patternsOf(filters, undefined).include).toHaveLength(500);
});

test.for(['a++', '(?>a)', '\\h', 'a(?i)b', '[[:nothing:]]', '\\Ga'])('%s is refused rather than misread', (pattern) => {
  expect(() => withRegex(pattern)).toThrow('not a regular expression');
});

test('no name makes an --include hang', () => {
  const has = (pattern, name) => new Selection({ include: [pattern], exclude: [] }).has(`db.${name}`);
  const long = 'a'.repeat(200);
  expect(has('/^db\\.(a+)+$/', `${long}!`)).toBe(false);
  expect(has('/^db\\.((a+)+$|A*!)/i', `${long}!`)).toBe(true);
  expect(has('db.*a*a*a*a*a*a*a*a*a*a*b', long)).toBe(false);
  expect(has('/^db\\.(?!tmp)(.)\\1/', long)).toBe(true);
  expect(() => has('/^db\\.(?!tmp)(a+)+$/', 'a')).toThrow('exponential');
  expect(() => has('/^db\\.(?=b)(\\w+)+$/', `b${long}!`)).toThrow(/takes too long on the name db\.ba+!/);
});

test('a body may have trailing commas, a byte-order mark or UTF-16, and its texts stay as they are', () => {
  const text = '\uFEFF{"a": ["x,]", "\\",}",\r\n],}';
  for (const encoding of ['utf8', 'utf16le']) {
    expect(parseBody(Buffer.from(text, encoding))).toEqual({ a: ['x,]', '",}'] });
  }
});
