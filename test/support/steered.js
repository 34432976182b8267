import { Timestamp } from 'mongodb';
import { apiOf } from './api.js';

/** Starts a mirror with an HTTP API, and gives it with `verb('commit', …)`, which runs the CLI against it. */
export async function steered({ start, cli }, ...args) {
  const run = start('--port', 0, ...args);
  const api = await apiOf(run);
  const verb = (name, ...flags) => cli(name, '--port', api.port, '--json', ...flags);
  return { run, api, verb };
}

/** The same, once it can be committed. */
export async function readyToCommit(fixtures, ...args) {
  const mirror = await steered(fixtures, ...args);
  await mirror.api.until(({ canCommit }) => canCommit);
  return mirror;
}

/** What was written to user databases after that position, as `op namespace`. */
export async function writesSince(deployment, position) {
  const [t, i] = position.split(':').map(Number);
  const entries = await deployment
    .collection('local.oplog.rs')
    .find({ ts: { $gt: new Timestamp({ t, i }) }, op: { $ne: 'n' }, ns: { $not: /^config\./ } })
    .project({ op: 1, ns: 1, 'o.applyOps.op': 1, 'o.applyOps.ns': 1 })
    .toArray();
  return entries.flatMap((entry) => entry.o.applyOps ?? entry).map(({ op, ns }) => `${op} ${ns}`);
}
