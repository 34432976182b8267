import { BSON } from 'mongodb';
import { expect, test } from 'vitest';
import { formatShardKey, parseShardKeys } from '../../src/namespaces/shard-keys.js';

const parse = (rule) => [...parseShardKeys([rule])].map(([name, key]) => [name, BSON.deserialize(key)]);

test.each([
  ['a.b={k:1}', 'a.b', { k: 1 }],
  [`a.b.c = { "x.y" : 1, 'z': "hashed", }`, 'a.b.c', { 'x.y': 1, z: 'hashed' }],
  ['a.b=c={größe: hashed}', 'a.b=c', { größe: 'hashed' }],
  [formatShardKey('a.b', [['q"={,', 1]]), 'a.b', { 'q"={,': 1 }],
])('%s is read', (rule, namespace, key) => {
  expect(parse(rule)).toEqual([[namespace, key]]);
});

test('fields that look like numbers keep their order', () => {
  const key = parseShardKeys(['a.b={2: 1, 1: 1}']).get('a.b');
  expect(key.indexOf('2\0')).toBeLessThan(key.indexOf('1\0'));
});

test.each([
  ['a={k: 1}', /database.collection/],
  ['a.b=k', /database.collection/],
  ['a.b={}', /1 or "hashed"/],
  ['a.b={k: -1}', /1 or "hashed"/],
  ['a.b={k: 1 j: 1}', /1 or "hashed"/],
  ['a.b={k: 1, k: 1}', /each once/],
  ['a.b={$k: 1}', /begins with \$/],
  ['a.b={k: hashed, j: hashed}', /more than one hashed/],
  [`a.b={${'k'.repeat(5000)}: 1}`, /longer than/],
])('%s is refused', (rule, reason) => {
  expect(() => parse(rule)).toThrow(reason);
});
