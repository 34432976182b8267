// What every source owes every destination.
import { describe, expect } from 'vitest';
import { hasCopyProgress } from './job-bookmark.js';
import { SKIPPING } from './jobs.js';
import { withSpanner } from './spanner.js';
import { useEnds } from './store-ends.js';
import { waitUntil } from './wait.js';

const ROWS = 120;
const AWKWARD = 'it\'s "é" `😀` \\ ? $1 -- \n';
const row = (id, n = id) => ({ id, n, text: `${AWKWARD}${id}` });
const range = (from, to) => Array.from({ length: to - from }, (_, index) => from + index);
const eventually = (look) => expect.poll(look, { timeout: 60_000, interval: 200 });

/** Writes to the source, and knows what it should hold. */
function modelOf(source) {
  const rows = new Map();
  return {
    async put(...written) {
      for (const one of written) rows.set(one.id, one);
      await source.put(written);
    },
    async remove(...ids) {
      for (const id of ids) rows.delete(id);
      await source.remove(ids);
    },
    /** An update, a field removed, a delete, a key used again and an insert, on rows that no other turn touches. */
    async churn(turn) {
      const [updated, emptied, deleted, reborn] = range(0, 4).map((part) => (part * ROWS) / 4 + turn);
      await this.put(row(updated, updated + 1), { id: emptied, n: turn }, row(ROWS + turn));
      await this.remove(deleted, reborn);
      await this.put(row(reborn, reborn + 1001));
    },
    rows: () => [...rows.values()].sort((a, b) => a.id - b.id),
  };
}

/** Declares the contract's tests from that kind of store to each kind. */
export function describeContract(from) {
  const { sources, destinations } = useEnds();
  const base = withSpanner();

  describe.for(Object.keys(destinations))(`${from} to %s`, (to) => {
    // Only a pair with Spanner in it needs the emulator, and is skipped without it.
    const test = base.extend(
      [from, to].includes('Spanner')
        ? { stores: ({ from, to, emulator }, use) => use({ from, to, emulator }) }
        : { stores: ({ from, to }, use) => use({ from, to }) },
    );
    async function pair({ stores, job }, keys, module = '') {
      const [source, destination] = [await sources[from](stores), await destinations[to](stores)];
      const code = `${module}\n${destination.module ?? ''}`.trim();
      await job.write({ source: source.place, destination: destination.place, ...keys }, code || undefined);
      return { model: modelOf(source), destination };
    }

    test('changes in the copy, after it and between runs all arrive, through two kills', async ({
      stores,
      job,
      folder,
    }) => {
      const { model, destination } = await pair({ stores, job }, { mode: 'realtime', batchSize: 10 });
      await model.put(...range(0, ROWS).map((id) => row(id)));

      const copying = job.start('--maxDocsPerSecond', 20, '--parallel', 1);
      await waitUntil('the bookmark is within the copy', () => !copying.running || hasCopyProgress(folder));
      await copying.frozen(async () => {
        await model.churn(0);
        expect((await destination.rows()).length).toBeLessThan(ROWS);
        copying.send('SIGKILL');
      });
      expect((await copying.exit()).signal, copying.transcript()).toBe('SIGKILL');
      await model.churn(1);

      const following = job.start();
      await following.waitFor(({ ready }) => ready);
      await model.churn(2);
      await eventually(destination.rows).toEqual(model.rows());
      await model.churn(3);
      expect((await following.kill()).signal, following.transcript()).toBe('SIGKILL');
      await model.churn(4);

      await job.run('--once');
      expect(await destination.rows()).toEqual(model.rows());
      await job.verify();
    });

    test('a failure is a dead letter that retry delivers, and verify sees what differs', async ({ stores, job }) => {
      const module =
        'export function transform(doc) { if (doc.text === "bad") throw new Error("is bad"); return doc; }';
      const { model, destination } = await pair({ stores, job }, { errorHandling: SKIPPING }, module);
      await model.put(...range(0, 5).map((id) => row(id)), { id: 5, n: 5, text: 'bad' });
      await job.run(7);
      expect(await destination.rows()).toEqual(model.rows().slice(0, 5));
      expect((await job.letters()).map((letter) => JSON.stringify(letter))).toEqual([
        expect.stringContaining('is bad'),
      ]);

      await model.put(row(5));
      await job.retry();
      expect(await destination.rows()).toEqual(model.rows());

      await destination.put([{ ...row(0), text: 'other' }, row(8)]);
      await destination.remove([3]);
      const examples = (await job.verify(5)).summary.namespaces.flatMap(({ examples }) => examples);
const found = examples.map(({ kind, id }) => `${kind} ${/\d+/.exec(id)}`);
expect(found.sort()).toEqual(['different 0', 'extra 8', 'missing 3']);
    });
  });
}
