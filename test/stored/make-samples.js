// Has the built CLI write a new set of samples: `npm run build && node test/stored/make-samples.js v2`.
// It needs what `npm run test:stores` needs, but for MySQL. A set that exists is never made again.
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, readdir, readFile, realpath, rm, writeFile } from 'node:fs/promises';
import { homedir, hostname, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { BSON } from 'mongodb';
import { OBSERVED, Run } from '../support/cli.js';
import { startReplicaSet } from '../support/servers.js';
import { SAMPLES, STAND_IN_FOLDER } from './samples.js';
import { SCENES } from './scenes.js';

const [name = ''] = process.argv.slice(2);
if (!/^v\d+$/.test(name) || existsSync(join(SAMPLES, name)))
  throw new Error('name a set that does not exist, as in v2');

const samples = new Map();
const [source, dest] = await Promise.all(['source', 'dest'].map((name) => startReplicaSet({ name })));
try {
  for (const scene of SCENES) await play(scene);
} finally {
  await Promise.all([source.stop(), dest.stop()]);
}
for (const [path, bytes] of samples) {
  await mkdir(dirname(join(SAMPLES, name, path)), { recursive: true });
  await writeFile(join(SAMPLES, name, path), bytes);
}

async function play(scene) {
  const folder = await realpath(await mkdtemp(join(tmpdir(), 'mirror-samples-')));
  const restores = await Promise.all([source.checkpoint(), dest.checkpoint()]);
  const runs = [];
  const cli = (...args) => runs[runs.push(new Run([...args, OBSERVED].flat(), { cwd: folder, source })) - 1];
  const add = (sample, bytes) => {
    // The only edit that a sample gets.
    const text = bytes.toString('latin1').replaceAll(folder, STAND_IN_FOLDER);
    const words = text.split(/[^\w+.-]/);
    const leak = [tmpdir(), homedir()].find((path) => text.includes(path)) ?? words.find((word) => word === hostname());
    if (leak) throw new Error(`${sample} holds ${leak}`);
    samples.set(sample, Buffer.from(text, 'latin1'));
  };
  try {
    await scene({
      source,
      dest,
      cli,
      start: (...flags) => cli('--source', source.uri, '--dest', dest.uri, ...flags),
      list: (path = '') => readdir(join(folder, path)),
      read: (path) => readFile(join(folder, path)),
      readBookmark: async (path = 'mirror.bookmark') => JSON.parse(await readFile(join(folder, path), 'utf8')),
      writeJob: (path, job) => writeFile(join(folder, path), JSON.stringify(job)),
      keep: async (sample, path = 'mirror.bookmark') => add(sample, await readFile(join(folder, path))),
      async keepCollection(sample, namespace) {
        const documents = await dest.collection(namespace).find({}, { promoteValues: false }).toArray();
        add(sample, Buffer.from(documents.map((one) => `${BSON.EJSON.stringify(one, { relaxed: false })}\n`).join('')));
      },
    });
  } finally {
    await Promise.all(runs.map((run) => run.kill()));
    for (const restore of restores) await restore();
    await rm(folder, { recursive: true, force: true });
  }
}
