import { Timestamp } from 'mongodb';
import { expect } from 'vitest';
import { PassingError, ServerError, translate } from '../../src/mongodb/errors.js';
import { test } from '../support/fixture.js';

test("a read ahead of a server's clock may pass, unlike other invalid options", async ({ source }) => {
  const refusalOf = (readConcern) =>
    source
      .db('shop')
      .command({ find: 'orders', readConcern })
      .catch((error) => translate(error, 'source', 'find'));
  const afterClusterTime = new Timestamp({ t: Math.floor(Date.now() / 1000) + 3600, i: 1 });
  expect(await refusalOf({ level: 'majority', afterClusterTime })).toBeInstanceOf(PassingError);
  expect(await refusalOf({ level: 'available', afterClusterTime })).toBeInstanceOf(ServerError);
});
