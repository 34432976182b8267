import { expect, test } from 'vitest';
import { routeOf } from '../../src/namespaces/route.js';

test('on the way back, the exclusion that an error advises does leave the collection out', () => {
  const back = (exclude) =>
    routeOf({ include: [], exclude }, ['shop=store'], { isReversed: true, foreign: [], origins: [] });
  const advised = back([]).renames.exclusionOf('store.new').split(' ');
  const { selection } = back(advised.filter((word) => word !== '--exclude'));
  expect([selection.has('store.new'), selection.has('store.orders')]).toEqual([false, true]);
});
