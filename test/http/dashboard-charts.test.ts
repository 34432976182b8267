import { expect, test } from 'vitest';
import { History, KEPT_MS } from '../../src/http/dashboard/browser/history.js';
import { plot, roundCount, roundSeconds } from '../../src/http/dashboard/browser/plot.js';

const counters = (documents: number, changes = 0) => ({ documents, changes, bytes: 10 * documents, lagSeconds: 2 });
const everySixSeconds = (...values: (number | null)[]) => values.map((value, index) => ({ at: 6000 * index, value }));

test('an unknown value is a gap in the line, and zero is on the axis', () => {
  expect(plot(everySixSeconds(5, 10, null, 0), roundSeconds)).toMatchObject({
    line: 'M700.0,50.0L700.0,50.0L800.0,0.0M1000.0,100.0L1000.0,100.0',
    minutes: 1,
    top: 10,
  });
  expect(plot(everySixSeconds(null, null), roundSeconds)).toMatchObject({ line: '', area: '', peak: null });
});

test('the top of a chart is never below its peak, nor far above it', () => {
  for (let peak = 10; peak < 1e9; peak *= 1.07) {
    for (const round of [roundCount, roundSeconds]) {
      expect(round(peak)).toBeGreaterThanOrEqual(peak);
      expect(round(peak)).toBeLessThanOrEqual(3 * peak);
    }
  }
});

test('throughput counts documents and changes, over the last few seconds', () => {
  const history = new History();
  expect(history.add(counters(5000), 0)).toMatchObject({ writes: null, lag: 2 });
  expect(history.add(counters(5200, 100), 2000)).toMatchObject({ writes: 150, bytes: 1000 });
  expect(history.add(counters(5200, 100), 5000)).toMatchObject({ writes: 0, bytes: 0 });
});

test('no rate is made up across a restart, an outage or a sleep', () => {
  const history = new History();
  history.add(counters(5000), 0);
  expect(history.add(counters(10), 1000).writes).toBeNull();
  history.interrupt(2000);
  expect(history.add(counters(9000), 3000).writes).toBeNull();
  expect(history.add(counters(20_000), 600_000).writes).toBeNull();
  expect(history.samples.map(({ lag }) => lag)).toEqual([2, 2, null, 2, null, 2]);
});

test('a tab that stays open all night keeps one hour', () => {
  const history = new History();
  for (let at = 0; at <= 8 * KEPT_MS; at += 1000) history.add(counters(at), at);
  expect(history.samples).toHaveLength(3601);
  expect(history.samples[0]?.at).toBe(7 * KEPT_MS);
});
