import { mkdtemp, readdir, rm, statfs } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const MEMORY = '/dev/shm';
const OWNED = /^mirror-mongod-(\d+)-\w+$/;

/** A new folder for servers' data: in memory where there is plenty, as every majority write waits for the journal. */
export async function createDataFolder({ onDisk }) {
  const memory = await statfs(MEMORY).catch(() => undefined);
  if (memory) await removeAbandoned(MEMORY);
  const root = !onDisk && memory && memory.bavail * memory.bsize > 10 * 2 ** 30 ? MEMORY : tmpdir();
  return mkdtemp(join(root, `mirror-mongod-${process.pid}-`));
}

/** A killed test run leaves hundreds of megabytes per server, which would stay in memory until a reboot. */
async function removeAbandoned(root) {
  for (const name of await readdir(root)) {
    const owner = OWNED.exec(name)?.[1];
    // Another user's folder cannot be removed, and is not this run's to worry about.
    if (owner && hasEnded(Number(owner))) await rm(join(root, name), { recursive: true }).catch(() => {});
  }
}

function hasEnded(pid) {
  try {
    process.kill(pid, 0);
    return false;
  } catch (error) {
    return error.code === 'ESRCH';
  }
}
