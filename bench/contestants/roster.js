import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { delimiter, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { MIRROR } from '../../test/support/cli.js';
import { DATABASE, ORDERS } from '../data/fill.js';

/**
 * @typedef {object} Launch How to start a contestant, in an empty working folder.
 * @property {string[][]} commands A pipeline.
 * @property {boolean} [exits] It ends by itself once it has copied.
 * @property {boolean} [prepares] It prints "prepared", and its time starts when its input is closed.
 * @property {'none' | 'relaxed'} [indexes] It builds no indexes, or leaves unique ones unenforced while it runs.
 * @property {string} [stopSignal]
 * @property {object} [env]
 *
 * @typedef {object} Contestant
 * @property {string} label
 * @property {string[]} [programs] A peer's executables, which must be on PATH.
 * @property {(sides: {source: string, dest: string, flags?: string[], profile?: string}) => Launch} [copy]
 * @property {Contestant['copy']} [follow]
 * @property {Contestant['copy']} [job] Copies the orders through transform.js.
 * @property {(sides: object) => Launch} [spanner] Fills a table of the Spanner emulator.
 */

const require = createRequire(import.meta.url);
const beside = (name) => fileURLToPath(new URL(name, import.meta.url));
const program = (name, ...args) => [process.execPath, beside(name), ...args];

function printedVersion(command, ...args) {
  const { stdout, stderr } = spawnSync(command, args, { encoding: 'utf8' });
  return /version:? +v?(\d+\.\d+\.\d+)/i.exec(stdout + stderr)?.[1] ?? 'unknown';
}

function commandOf({ flags = [], profile }, ...words) {
  const [node, cli] = MIRROR;
  const profiling = profile ? ['--cpu-prof', `--cpu-prof-dir=${profile}`] : [];
  return [node, ...profiling, cli, ...words, ...flags];
}

const COLLECTION = ORDERS.slice(DATABASE.length + 1);

const jobOf = (file) => (sides) => ({
  commands: [commandOf(sides, 'run', beside(file), '--bookmarkFile', 'job.bookmark')],
  env: { SOURCE: sides.source, DEST: sides.dest, DATABASE, COLLECTION },
  exits: true,
});

function mirror(sides, ...mode) {
  const { source, dest, profile } = sides;
  return {
    commands: [commandOf(sides, '--source', source, '--dest', dest, ...mode)],
    // Node writes the profile only on a clean exit.
    stopSignal: profile && 'SIGTERM',
  };
}

const pcsm = ({ source, dest }) => ({
  commands: [['pcsm', '--source', source, '--target', dest, '--reset-state', '--start']],
});

const dsync = ({ source, dest }) => ({
  commands: [['dsync', '--web-host', '127.0.0.1', '--logfile', 'dsync.log', '--namespace', DATABASE, source, dest]],
  indexes: 'none',
});

/** @type {Record<string, Contestant>} */
export const ROSTER = {
  mirror: {
    label: 'mirror',
    version: () => require('../../package.json').version,
    copy: (sides) => ({ ...mirror(sides, '--once'), exits: true }),
    follow: mirror,
    job: jobOf('job.yaml'),
    spanner: jobOf('spanner-job.yaml'),
  },
  floor: {
    label: 'floor',
    copy: ({ source, dest }) => ({
      commands: [program('floor-program.js', source, dest, DATABASE)],
      exits: true,
      prepares: true,
    }),
  },
  driver: {
    label: 'plain driver',
    version: () => require('mongodb/package.json').version,
    copy: ({ source, dest }) => ({
      commands: [program('driver-program.js', 'copy', source, dest, DATABASE)],
      exits: true,
    }),
    follow: ({ source, dest }) => ({ commands: [program('driver-program.js', 'follow', source, dest, DATABASE)] }),
    job: ({ source, dest }) => ({
      commands: [program('script-program.js', source, dest, DATABASE, COLLECTION)],
      exits: true,
    }),
  },
  sdk: {
    label: 'bare Spanner client',
    version: () => require('@google-cloud/spanner/package.json').version,
    spanner: ({ port, name, count }) => ({ commands: [program('spanner-program.js', port, name, count)] }),
  },
  dump: {
    label: 'mongodump | mongorestore',
    programs: ['mongodump', 'mongorestore'],
    version: () => printedVersion('mongodump', '--version'),
    copy: ({ source, dest }) => ({
      commands: [
        ['mongodump', '--uri', source, '--archive'],
        ['mongorestore', '--uri', dest, '--archive', '--numInsertionWorkersPerCollection', '4'],
      ],
      exits: true,
    }),
  },
  pcsm: {
    label: 'PCSM',
    programs: ['pcsm'],
    version: () => printedVersion('pcsm', 'version'),
    copy: pcsm,
    follow: (sides) => ({ ...pcsm(sides), indexes: 'relaxed' }),
  },
  dsync: {
    label: 'dsync',
    programs: ['dsync'],
    version: () => printedVersion('dsync', '--version'),
    copy: dsync,
    follow: dsync,
  },
};

/** PCSM as an entrant that holds a write for this long at most, where its default is a second. */
export function pcsmFlushingEvery(milliseconds) {
  const env = { PCSM_REPL_WORKER_FLUSH_INTERVAL: `${milliseconds}ms` };
  return { contestant: 'pcsm', variant: `${milliseconds} ms flushes`, env };
}

/** Where the peers keep their own state on the destination. */
export const PEER_DATABASES = ['percona_clustersync_mongodb', 'adiom-internal', 'adiom-internal-dummy'];

export function isInstalled(name) {
  const folders = (process.env.PATH ?? '').split(delimiter);
  return (ROSTER[name].programs ?? []).every((file) => folders.some((folder) => existsSync(join(folder, file))));
}
