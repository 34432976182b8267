import { comparePositions } from './cli.js';
import { waitUntil } from './wait.js';

/** Replica set options. The server trims its oplog only up to a checkpoint, hence the frequent ones. */
export const SMALL_OPLOG = { oplogSize: 1, args: ['--syncdelay', '1'] };

/** The database that `writeFiller` writes to. */
export const FILLER = 'filler';

export async function oldestPosition(source) {
  const { ts } = await source
    .collection('local.oplog.rs')
    .findOne({}, { sort: { $natural: 1 }, projection: { ts: 1 } });
  return `${ts.t}:${ts.i}`;
}

/** Adds about so many kilobytes to the oplog. */
export function writeFiller(source, kilobytes) {
  const pad = 'f'.repeat(10_000);
  return source.collection(`${FILLER}.c`).insertMany(Array.from({ length: kilobytes / 10 }, () => ({ pad })));
}

/** Writes until the oplog no longer holds `position`. `pace` is awaited after each step. */
export function rollPast(source, position, { kilobytes = 200, pace = () => {} } = {}) {
  return waitUntil(
    `the oplog has rolled past ${position}`,
    async () => {
      if (comparePositions(await oldestPosition(source), position) > 0) return true;
      await writeFiller(source, kilobytes);
      await pace();
    },
    { interval: 100 },
  );
}
