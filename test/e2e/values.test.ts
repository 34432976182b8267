import { BSON, Code, Decimal128, ObjectId, Timestamp } from 'mongodb';
import { describe, expect } from 'vitest';
import { test } from '../support/fixture.js';
import { doc, rawDelete, rawFind, rawInsert, rawUpdate, value } from '../support/raw.js';

const PAD = ['pad', 'x'.repeat(2000)];
const NUMBERED_KEYS = doc(['b', 1], ['2', 2], ['1', 3]);

/** Fields that a trip through JavaScript objects would change. */
const awkward = {
  numbers: [
    ['double', value.double(1)],
    ['small', value.int64(5)],
    ['large', value.int64(2 ** 40)],
    ['negativeZero', value.double(-0)],
    ['decimal', Decimal128.fromString('1.500')],
    ['farDate', value.date(2n ** 62n)],
  ],
  'integer-like keys': [['keys', NUMBERED_KEYS]],
  'legacy and invalid values': [
    ['regex', value.regex('(?i)a++', 'x')],
    ['latin1', value.string(Buffer.from('café', 'latin1'))],
    ['reference', doc(['$ref', 'fs.files'], ['$id', 1])],
    ['undefined', value.undefined()],
    ['symbol', value.symbol('s')],
    ['pointer', value.dbPointer('a.b', new ObjectId())],
    ['code', new Code('x', { x: 1 })],
    ['twice', doc(['a', 1], ['a', 2])],
    ['nestedTimestamp', doc(['t', new Timestamp({ t: 0, i: 0 })])],
  ],
  'dotted and $ names': [
    ['nested', doc(['a.b', 1], ['a', doc(['b', 2])], ['x', doc(['y', 1], ['$x', 3])])],
    ['text', '$a'],
  ],
};

for (const [name, fields] of Object.entries(awkward)) {
  describe(name, () => {
    const whole = (id) => doc(['_id', id], PAD, ['all', doc(...fields)], ...fields);

    test('are copied byte for byte', async ({ source, dest, mirror, expectExact }) => {
      await rawInsert(source.collection('a.values'), whole(1));
      await mirror('--once');
      expect(await rawFind(dest.collection('a.values'))).toEqual([whole(1)]);
      await expectExact();
    });

    test('keep their bytes in a tailed insert, update and replacement', async ({
      source,
      dest,
      start,
      expectExact,
    }) => {
      const values = source.collection('a.values');
      await rawInsert(values, doc(['_id', 2], PAD), doc(['_id', 3]));
      const run = start();
      await run.caughtUp();

      await rawInsert(values, whole(1));
      await rawUpdate(values, { _id: 2 }, doc(['$set', doc(['all', doc(...fields)])]));
      await rawUpdate(values, { _id: 2 }, doc(['$set', doc(...fields)]));
      await rawUpdate(values, { _id: 3 }, whole(3));

      expect((await run.finish()).summary.recopied).toBe(0);
      const [inserted, updated, replaced] = await rawFind(dest.collection('a.values'), {}, { sort: { _id: 1 } });
      expect([inserted, replaced]).toEqual([whole(1), whole(3)]);
      expect(updated.includes(doc(...fields))).toBe(true);
      await expectExact();
    });
  });
}

test('a top-level name used twice survives the copy, a tailed insert and an update beside it', async ({
  source,
  dest,
  start,
  expectExact,
}) => {
  const twice = (id, n) => doc(['_id', id], PAD, ['a', 1], ['a', 2], ['n', n]);
  const values = source.collection('a.values');
  await rawInsert(values, twice(1, 0));
  const run = start();
  await run.caughtUp();
  await rawInsert(values, twice(2, 0));
  await values.updateOne({ _id: 1 }, { $set: { n: 1 } });
  await run.finish();
  expect(await rawFind(dest.collection('a.values'))).toEqual([twice(1, 1), twice(2, 0)]);
  await expectExact();
});

test.for([[[]], [['--consistent']]])(
  'a document with both a $ name and a top-level name used twice replaces another %j',
  async ([flags], { source, mirror, expectExact }) => {
    const values = source.collection('a.values');
    await values.insertOne({ _id: 1 });
    await mirror('--once', flags);
    await values.deleteOne({ _id: 1 });
    await rawInsert(values, doc(['_id', 1], ['$x', 1], ['a', 1], ['a', 2]));
    await mirror('--once', flags);
    await expectExact();
  },
);

test('an update of a name used twice changes only the first, as on the source', async ({
  source,
  start,
  expectExact,
}) => {
  const values = source.collection('a.values');
  const nested = (n) => doc(['n', n]);
  const updates = [
    { $set: { a: 5 } },
    { $unset: { a: 1 } },
    { $inc: { 'b.n': 1 } },
    { $set: { a: 5, added: 1 } },
    { $set: { 'b.added': 1 } },
  ];
  await rawInsert(
    values,
    ...updates.map((_, id) => doc(['_id', id], PAD, ['a', 1], ['a', 2], ['b', nested(1)], ['b', nested(2)])),
  );
  const run = start();
  await run.caughtUp();
  for (const [_id, update] of updates.entries()) await values.updateOne({ _id }, update);
  await run.finish();
  await expectExact();
});

test('updates and deletes find an _id whose keys look like integers', async ({ source, dest, start, expectExact }) => {
  const values = source.collection('a.values');
  // The same keys in the order that JavaScript would give them are another _id.
  const ids = [NUMBERED_KEYS, doc(['1', 3], ['2', 2], ['b', 1]), doc(['b', 0], ['2', 2], ['1', 3])];
  await rawInsert(values, ...ids.map((id) => doc(['_id', id], PAD)));
  const run = start();
  await run.caughtUp();
  await rawUpdate(values, doc(['_id', ids[0]]), { $set: { n: 1 } });
  await rawDelete(values, doc(['_id', ids[2]]));
  await run.finish();
  expect(await rawFind(dest.collection('a.values'), { n: 1 })).toEqual([doc(['_id', ids[0]], PAD, ['n', 1])]);
  await expectExact();
});

test('awkward values in an excluded collection never disturb the run', async ({ source, start, expectExact }) => {
  const fields = Object.values(awkward).flat();
  const excluded = source.collection('a.excluded');
  await rawInsert(excluded, doc(['_id', 1], PAD, ...fields));
  const run = start('--exclude', 'a.excluded');
  await run.caughtUp();
  await rawInsert(excluded, doc(['_id', 2], ...fields));
  await rawUpdate(excluded, { _id: 1 }, doc(['$set', doc(['all', doc(...fields)])]));
  await source.collection('a.kept').insertOne({});
  expect((await run.finish()).warnings).toEqual([]);
  await expectExact({ except: ['a.excluded'] });
});

test('$setField changes only the field with that literal name', async ({ source, dest, start, expectExact }) => {
  const literal = (id, dotted, dollar) => doc(['_id', id], PAD, ['a', { b: 0 }], ['a.b', dotted], ['$x', dollar]);
  const values = source.collection('a.values');
  const setField = (_id, field, to) =>
    values.updateOne({ _id }, [
      { $replaceWith: { $setField: { input: '$$ROOT', field: { $literal: field }, value: { $literal: to } } } },
    ]);
  await rawInsert(values, literal(1, 0, 0));
  const run = start();
  await run.caughtUp();
  await rawInsert(values, literal(2, 0, 0));
  for (const id of [1, 2]) {
    await setField(id, 'a.b', '$a');
    await setField(id, '$x', 7);
  }
  await run.finish();
  expect(await rawFind(dest.collection('a.values'))).toEqual([literal(1, '$a', 7), literal(2, '$a', 7)]);
  await expectExact();
});

describe('large documents', () => {
  const LIMIT = 16 * 1024 * 1024;
  const sized = (_id, bytes, letter) => ({ _id, s: letter.repeat(bytes - BSON.calculateObjectSize({ _id, s: '' })) });

  test('one just under 16 MiB is copied, replaced, inserted and updated', async ({ source, start, expectExact }) => {
    const large = source.collection('a.large');
    await large.insertOne(sized(1, LIMIT - 3, 'a'));
    const run = start();
    await run.caughtUp();
    await expectExact();

    await large.replaceOne({ _id: 1 }, sized(1, LIMIT - 3, 'b'));
    await large.insertOne(sized(2, LIMIT - 10, 'c'));
    await run.caughtUp();
    await large.updateOne({ _id: 2 }, { $set: { n: 1 } });
    await run.finish();
    await expectExact();
  });

  test('a batch just over the message limit is applied whole', async ({ source, mirror, expectExact }) => {
    const MESSAGE_LIMIT = 48_000_000;
    const batch = (ids) => ids.map((id) => sized(id, MESSAGE_LIMIT / ids.length + 1, 'a'));
    await source.collection('a.large').insertMany(batch([1, 2, 3, 4]));
    await mirror('--once');
    await source.collection('a.large').insertMany(batch([5, 6, 7, 8]));
    await mirror('--once');
    await expectExact();
  });
});

describe('a top-level Timestamp(0, 0) stays zero, or is warned about where the server cannot keep it', () => {
  const zero = new Timestamp({ t: 0, i: 0 });
  // An insert would have the source itself replace the zero with the current time.
  const setZero = (source) =>
    source.collection('a.values').updateOne({ _id: 1 }, { $set: { at: zero } }, { upsert: true });

  async function expectKeptOrWarned(dest, run) {
    const { at } = await dest.collection('a.values').findOne();
    const warned = run.warnings.some((warning) => /Timestamp\(0, ?0\)/.test(warning) && warning.includes('a.values'));
    expect(at.equals(zero) ? 'kept' : warned && 'warned').toMatch(/kept|warned/);
  }

  test('in the copy', async ({ source, dest, mirror }) => {
    await setZero(source);
    await expectKeptOrWarned(dest, await mirror('--once'));
  });

  test('in a tailed insert', async ({ source, dest, start }) => {
    const run = start();
    await run.caughtUp();
    await setZero(source);
    await expectKeptOrWarned(dest, await run.finish());
  });

  test('in a tailed update', async ({ source, dest, start }) => {
    await rawInsert(source.collection('a.values'), doc(['_id', 1], PAD));
    const run = start();
    await run.caughtUp();
    await setZero(source);
    await expectKeptOrWarned(dest, await run.finish());
  });
});
