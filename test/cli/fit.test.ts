import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cell, cut, widthOf, wrap } from '../../src/cli/fit.js';

test('wrapped lines keep their indentation, and a first line hangs', () => {
  expect(wrap('error: one two three four', 14)).toEqual(['error: one two', '  three four']);
  expect(wrap('    one two three four', 14)).toEqual(['    one two', '    three four']);
  expect(wrap('State:  注文 注文 注文', 17, 8)).toEqual(['State:  注文 注文', '        注文']);
});

test.each([
  'mongodb://one.example:27017,two.example:27017/?replicaSet=rs',
  '/data/My Old Files/mirror.bookmark',
  'mirror verify --repair',
  'mirror unblock --source',
  '--forceDump --drop',
  '193.4 KB',
  '--enableUserWriteBlocking none',
  '--exclude shop.orders',
  '--include shop --rename shop=shop_copy',
  `--shardKey 'shop.orders={customer: 1, day: 1}'`,
  '{"blockWrites": false}',
  'npm install --no-save --prefix "/my project" snappy',
  'mirror retry my job.yaml --bookmarkFile b',
])('%s is never broken', (pasted) => {
  for (let columns = 1; columns < 90; columns++)
    expect(wrap(`  Mend the source's data, then use: ${pasted}`, columns).join('\n')).toContain(pasted);
});

test('wrapping changes nothing but spaces', () => {
  const piece = fc.constantFrom(' ', ' ', 'a', '"', "'", '{', '}', '/', '--drop', 'mirror run', ': npm ', '注', '🛒');
  fc.assert(
    fc.property(fc.string({ unit: piece, maxLength: 60 }), fc.integer({ min: 1, max: 40 }), (line, columns) => {
      expect(wrap(line, columns).join('').replaceAll(' ', '')).toBe(line.replaceAll(' ', ''));
    }),
  );
});

test('wide characters take two columns, marks none, and a cut splits neither', () => {
  expect(['注文', '한글', 'ｱ', '🛒', '❤️', 'e\u0301', '🇯🇵', '█…'].map(widthOf)).toEqual([4, 4, 1, 2, 2, 1, 2, 2]);
  expect(cut('a注文', 4)).toBe('a注');
  expect(cut('ae\u0301x', 2)).toBe('ae\u0301');
  expect(cut('a👩‍🚀', 3)).toBe('a');
  expect(cell('注文', 6)).toBe('注文  ');
  expect(cell('shop.🛒🛒🛒', 6)).toBe('…🛒🛒 ');
});
