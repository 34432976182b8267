import { expect } from 'vitest';
import { apiOf } from '../support/api.js';
import { fill } from '../support/writer.js';
import { test } from './curl.js';
import { expectDocumented, scrape } from './prometheus.js';

test('metrics follow a run to its commit and a late write, and name no collection', async ({ source, start }) => {
  await fill(source.collection('shop.orders'), 20);
  await fill(source.collection('shop.<script>"\n'), 5);
  const api = await apiOf(start('--port', 0, '--verify'));
  await api.until(({ canCommit }) => canCommit);
  await source.collection('shop.orders').insertOne({ _id: 'tailed' });
  const { bytes } = await api.until(
    (status) => status.changes === 1 && status.canCommit && status.marginSeconds !== null,
  );

  const { text, samples } = await scrape(api);
  expect(samples).toMatchObject({
    'mirror_state{state="RUNNING"}': 1,
    'mirror_state{state="IDLE"}': 0,
    'mirror_collections{state="done"}': 2,
    'mirror_write_block{side="source"}': 0,
    mirror_lag_seconds: expect.any(Number),
    mirror_oplog_margin_seconds: expect.any(Number),
    mirror_copied_documents_total: 25,
    mirror_copied_bytes_total: bytes,
    mirror_changes_total: 1,
    mirror_errors_total: 0,
    mirror_verification_differences: 0,
    mirror_can_write: 0,
    mirror_late_writes: 0,
  });
  expect(samples.mirror_verified_documents_total).toBeGreaterThanOrEqual(25);
  expect(text).not.toMatch(/shop|script/);

  await api.until(({ canCommit }) => canCommit);
  expect(await api.post('commit')).toMatchObject({ success: true });
  await api.until(({ canWrite }) => canWrite);
  await source.collection('shop.orders').insertOne({ _id: 'late' });
  await api.until(({ lateWrites }) => lateWrites);
  expect((await scrape(api)).samples).toMatchObject({
    'mirror_state{state="COMMITTED"}': 1,
    mirror_can_write: 1,
    mirror_late_writes: 1,
    mirror_writes_stopped_seconds: expect.any(Number),
  });
});

test('what is unknown has no sample, and the alert rules and the manual name real metrics', async ({ serve }) => {
  const { text, samples } = await scrape(await serve());
  expect(samples['mirror_state{state="IDLE"}']).toBe(1);
  for (const name of ['lag_seconds', 'oplog_margin_seconds', 'verification_differences', 'verified_documents_total']) {
    expect(samples).not.toHaveProperty(`mirror_${name}`);
  }

  expectDocumented({ text, samples }, { isJob: false });
});
