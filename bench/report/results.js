import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, totalmem } from 'node:os';
import { fileURLToPath } from 'node:url';
import { mongodFor, versionOf } from '../../test/support/mongod-binary.js';
import { ROSTER } from '../contestants/roster.js';
import { CACHE_GB, OPLOG_MB } from '../race/servers.js';
import { PROGRAMME } from '../scenarios/programme.js';

export const RESULTS_FILE = fileURLToPath(new URL('../results.json', import.meta.url));

/** The machine and versions. Each scenario keeps its own, since they may be measured on different days. */
export async function describeSetup(contestants) {
  const [source, destination] = await Promise.all(
    ['source', 'dest'].map(async (side) => (await versionOf(await mongodFor(side))).join('.')),
  );
  const tools = contestants.map((name) => ROSTER[name]).filter(({ version }) => version);
  return {
    date: new Date().toISOString().slice(0, 10),
    machine: { cpu: cpus()[0].model, cores: availableParallelism(), memoryGiB: Math.round(totalmem() / 2 ** 30) },
    servers: { source, destination, cacheGB: CACHE_GB, oplogMB: OPLOG_MB },
    versions: {
      'Node.js': process.versions.node,
      ...Object.fromEntries(tools.map(({ label, version }) => [label, version()])),
    },
  };
}

export function readResults(file) {
  return JSON.parse(readFileSync(file, 'utf8'));
}

/** Replaces a scenario whole: rows of different runs are never mixed, because their ratios would mean nothing. */
export function saveResult(file, name, result) {
  const all = { ...(existsSync(file) && readResults(file)), [name]: result };
  const ordered = Object.keys(PROGRAMME).flatMap((key) => (all[key] ? [[key, all[key]]] : []));
  const json = JSON.stringify(Object.fromEntries(ordered), null, 2);
  // The project's formatter wants a list of strings on one line.
  writeFileSync(
    file,
    `${json.replace(/\[\n\s*("[^\]]*")\n\s*\]/g, (_, list) => `[${list.replace(/\n\s*/g, ' ')}]`)}\n`,
  );
}
