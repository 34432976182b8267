import { expect } from 'vitest';
import { test } from '../support/fixture.js';
import { testAtEachMoment } from '../support/moments.js';

const pad = 'x'.repeat(500);
const users = (db) => db.collection('users');
const user = (_id, e) => ({ _id, e, pad });
const setKey =
  (_id, e) =>
  ({ db }) =>
    users(db).updateOne({ _id }, { $set: { e } });

async function createUsers({ db }, options = {}) {
  await users(db).createIndex({ e: 1 }, { unique: true, ...options });
  await users(db).insertMany(['a', 'b', 'c'].map((e) => user(e, e)));
}

async function expectEnforced({ dest }) {
  const { e } = await dest.collection('shop.users').findOne();
  await expect(dest.collection('shop.users').insertOne({ e })).rejects.toMatchObject({ code: 11000 });
}

testAtEachMoment('a unique key passes from a deleted document to a new one', {
  before: createUsers,
  steps: [
    ({ db }) => users(db).insertOne(user(1, 'x')),
    ({ db }) => users(db).deleteOne({ _id: 1 }),
    ({ db }) => users(db).insertOne(user(2, 'x')),
    // Deletes and inserts go before diffs in a folded batch, so this insert meets the key's former owner.
    setKey('a', 'moved on'),
    ({ db }) => users(db).insertOne(user(3, 'a')),
  ],
  after: expectEnforced,
});

testAtEachMoment('documents swap and rotate their unique keys', {
  before: createUsers,
  steps: [
    ...[setKey('a', 'parked'), setKey('b', 'a'), setKey('a', 'b')],
    ({ db }) => users(db).replaceOne({ _id: 'c' }, user('c', 'parked')),
    ({ db }) => users(db).replaceOne({ _id: 'a' }, user('a', 'c')),
    ({ db }) => users(db).replaceOne({ _id: 'b' }, user('b', 'b')),
    ({ db }) => users(db).replaceOne({ _id: 'c' }, user('c', 'a')),
  ],
  after: expectEnforced,
});

testAtEachMoment('keys that collide only under a collation or inside an array are swapped', {
  before: (sides) => createUsers(sides, { collation: { locale: 'en', strength: 2 } }),
  steps: [setKey('a', ['parked', 'also']), setKey('b', ['A', 'more']), setKey('a', 'B'), setKey('c', 'ALSO')],
  after: expectEnforced,
});

testAtEachMoment('a unique index that comes and goes never refuses the duplicates from before or after it', {
  before: ({ db }) => users(db).insertMany([user(1, 'x'), user(2, 'x')]),
  steps: [
    setKey(2, 'y'),
    ({ db }) => users(db).createIndex({ e: 1 }, { unique: true }),
    ({ db }) => users(db).dropIndex('e_1'),
    ({ db }) => users(db).insertMany([user(3, 'x'), user(4, 'y')]),
    ({ db }) => users(db).createIndex({ e: 1 }),
    ({ db }) => users(db).deleteMany({ _id: { $lt: 3 } }),
    ({ db }) => db.command({ collMod: 'users', index: { name: 'e_1', prepareUnique: true } }),
    ({ db }) => db.command({ collMod: 'users', index: { name: 'e_1', unique: true } }),
  ],
  after: expectEnforced,
});

testAtEachMoment('an index that is being made unique keeps the duplicates that it already has', {
  async before({ db }) {
    await users(db).insertMany([user(1, 'x'), user(2, 'x'), user(3, 'y')]);
    await users(db).createIndex({ e: 1 });
    await db.command({ collMod: 'users', index: { name: 'e_1', prepareUnique: true } });
  },
  steps: [setKey(3, 'z'), ({ db }) => users(db).insertOne(user(4, 'y'))],
});

test('a key that moves from a copied document to an uncopied one does not stop the copy', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  const db = source.db('shop');
  await users(db).createIndex({ e: 1 }, { unique: true });
  await users(db).insertMany(Array.from({ length: 1000 }, (_, _id) => user(_id, _id)));
  const data = { nss: 'shop.users', shouldCheckForInterrupt: true };
  const hold = await dest.failPoint('hangDuringBatchInsert', data, { skip: 2 });
  const run = start('--rangeSize', '32KB', '-j', '1');
  await hold.reached();
  await users(db).updateMany({}, { $inc: { e: 1000 } });
  await users(db).updateMany({}, [{ $set: { e: { $subtract: [1999, '$e'] } } }]);
  await hold.off();
  await run.finish();
  await expectExact();
  await expectEnforced({ dest });
});

test('a ready run enforces a unique index before and after a swap, with no end needed', async ({
  source,
  dest,
  start,
}) => {
  const db = source.db('shop');
  await createUsers({ db });
  const run = start();
  await run.caughtUp();
  await expectEnforced({ dest });
  await run.frozen(async () => {
    for (const step of [setKey('a', 'parked'), setKey('b', 'a'), setKey('a', 'b')]) await step({ db });
  });
  await run.caughtUp();
  await expectEnforced({ dest });
  expect(await dest.collection('shop.users').findOne({ e: 'a' })).toMatchObject({ _id: 'b' });
});

test("a stranger's document that holds a unique key never passes for the source's", async ({
  source,
  dest,
  start,
  mirror,
  expectExact,
}) => {
  const db = source.db('shop');
  await createUsers({ db });
  await mirror('--once');
  await dest.collection('shop.users').insertOne(user('stranger', 'x'));
  await users(db).insertOne(user('new', 'x'));
  const run = await start('--once').exit();
  // Either way of not losing the document is right: removing what the source does not have, or stopping.
  if (run.code === 0) await expectExact();
  else expect(run.summary).toMatchObject({ exitCode: 1, error: expect.stringContaining('shop.users') });
});
