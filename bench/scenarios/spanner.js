import { mkdtemp } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { BSON } from 'mongodb';
import { EMULATOR, startSpanner } from '../../test/support/spanner-emulator.js';
import { ROSTER } from '../contestants/roster.js';
import { fill, settle } from '../data/fill.js';
import { ROW_TABLE, row } from '../data/rows.js';
import { Pipeline } from '../race/pipeline.js';
import { startServer } from '../race/servers.js';
import { atLeast, memoryOf, of, ratio } from '../race/targets.js';
import { cpuSeconds } from '../race/usage.js';
import { grouped, scaled } from './sizes.js';

function documentOf(number) {
  const { id, ...fields } = row(number);
  return Buffer.from(BSON.serialize({ _id: id, ...fields }));
}

/** On an emulator of its own. The time is the process's, from its start to its exit. */
async function attempt({ contestant }, source, count, { limit, profile }) {
  const emulator = await startSpanner();
  try {
    const { uri, name, query } = await emulator.database({ ddl: [ROW_TABLE] });
    const sides = { source: source.uri, dest: uri, port: emulator.port, name, count, profile };
    const { commands, env } = ROSTER[contestant].spanner(sides);
    const cwd = await mkdtemp(join(tmpdir(), 'lane-'));
    const startedAt = Date.now();
    const pipeline = new Pipeline(commands, { cwd, env });
    while (!pipeline.endedAt && Date.now() - startedAt < limit * 1000) await sleep(100);
    const { endedAt, failure, output } = pipeline;
    const usage = { ...pipeline.usage(), destinationCpuSeconds: cpuSeconds(emulator.pid) };
    await pipeline.stop();
    if (!endedAt) return { outcome: 'timeout', seconds: limit, ...usage };
    if (failure) return { outcome: 'failed', detail: `${failure}\n${output}` };
    const rows = await query('SELECT * FROM orders ORDER BY id');
    const isExact = rows.length === count && rows.every((found, id) => isDeepStrictEqual(found, row(id)));
    return { outcome: isExact ? 'exact' : 'inexact', seconds: (endedAt - startedAt) / 1000, ...usage };
  } finally {
    await emulator.stop();
  }
}

export function spanner(scale) {
  if (!EMULATOR) console.error('The Spanner emulator is not installed, so its scenario is left out.');
  const count = scaled(200_000, scale);
  let source;
  const heat = {
    entrants: EMULATOR ? [{ contestant: 'mirror' }, { contestant: 'sdk' }] : [],
    async *round(order, options) {
      if (!source) {
        source = await startServer('source');
        await fill(source, { count, make: documentOf });
        await settle(source);
      }
      for (const entrant of order) yield [entrant, await attempt(entrant, source, count, options)];
    },
  };
  return {
    title: `Write ${grouped(count)} rows of five columns to the Spanner emulator`,
    limit: 120,
    heats: [heat],
    targets: [atLeast(0.7, "Rate against the bare client's", ratio(of('sdk'), of('mirror'))), memoryOf('mirror')],
  };
}
