import { expect, test } from 'vitest';
import { Renames } from '../../src/namespaces/renames.js';
import { Selection } from '../../src/namespaces/selection.js';

const NAMES = ['a.x', 'a.x.y', 'ab.x', 'b.x', 'b.a.x', 'b.(x)', 'a.x\n', 'admin.x', 'a.system.js', 'a.system.profile'];
const select = (include, exclude = []) => NAMES.filter((name) => new Selection({ include, exclude }).has(name));

test.each([
  [['a'], [], ['a.x', 'a.x.y', 'a.x\n', 'a.system.js']],
  [['a.x'], [], ['a.x']],
  [['*.x'], [], ['a.x', 'ab.x', 'b.x']],
  [['b.(x)'], [], ['b.(x)']],
  [['a*'], ['a.*'], ['ab.x']],
  [['/^B\\.[a-z]$/gi'], [], ['b.x']],
  [['admin.x'], [], ['admin.x']],
  [[], ['a', 'b'], ['ab.x']],
])('including %j and excluding %j selects %j', (include, exclude, expected) => {
  expect(select(include, exclude)).toEqual(expected);
  const selection = new Selection({ include, exclude });
  for (const name of expected) expect(selection.mayReach(name.split('.')[0])).toBe(true);
});

test.each(['/x', '/(/', '.x', 'a.'])('the pattern %j is refused', (pattern) => {
  expect(() => select([pattern])).toThrow(pattern);
});

test("a collection's rename wins over its database's, and renames do not chain", () => {
  const renames = new Renames(['a=b', 'b=c', 'a.x=d.y']);
  expect(['a.x', 'a.x.y', 'b.x', 'ab.x'].map((name) => renames.namespace(name))).toEqual([
    'd.y',
    'b.x.y',
    'c.x',
    'ab.x',
  ]);
});

test.each(['a', 'a=', 'a=b.c', 'a.*=b.*', 'a=local', 'a=b c', 'a.x=b.system.x'])('the rename %j is refused', (rule) => {
  expect(() => new Renames([rule])).toThrow(rule);
});
