import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { BSON, Timestamp } from 'mongodb';

/** Writes what a failed trial leaves behind beside its bookmark, and returns the report. */
export async function keepEvidence({ arena, seed, plan, folder, runs, notes, firstPosition = '0:0' }, error) {
  const keep = (name, lines) => writeFile(join(folder, name), `${lines.join('\n')}\n`);
  const logs = runs.map((run, index) => `# run ${index + 1}: mirror ${run.args.join(' ')}\n${run.output}`);
  await keep('mirror.log', logs);
  await keep('events.log', notes);
  for (const side of ['source', 'dest']) {
    await keep(`${side}-oplog.jsonl`, await oplogSince(arena[side], firstPosition).catch(({ message }) => [message]));
  }
  return [
    `seed ${seed} failed: ${error.constructor === Error ? error.message : error.stack}`,
    `plan: ${inspect(plan, { depth: null, breakLength: 120, compact: 6 })}`,
    `mirror's log, the bookmark, the faults and both oplogs are in ${folder}`,
    `again (the same draws, but not the same timing): npm run chaos -- --from ${seed} --seeds 1 --repeat 5`,
  ].join('\n');
}

async function oplogSince(deployment, position) {
  const since = { ts: { $gte: new Timestamp({ t: Number.parseInt(position, 10), i: 0 }) } };
  const lenient = { bsonRegExp: true, enableUtf8Validation: false, projection: { 'o.padding': 0, lsid: 0 } };
  const entries = await deployment.collection('local.oplog.rs').find(since, lenient).toArray();
  return entries.map(({ ts, ...entry }) => BSON.EJSON.stringify({ ts: `${ts.t}:${ts.i}`, ...entry }));
}
