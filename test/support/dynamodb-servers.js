// Local stand-ins for DynamoDB, on loopback: dynalite has neither streams nor transactions, and ministack has both.
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import dynalite from 'dynalite';
import { freePort } from './mongod.js';
import { CACHE } from './mongod-packages.js';
import { waitUntil } from './wait.js';

const run = promisify(execFile);
const MINISTACK = 'ministack==1.5.33';

export async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    endpoint: `http://127.0.0.1:${server.address().port}`,
    async stop() {
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
}

export const listenDynalite = () => listen(dynalite({ createTableMs: 0, deleteTableMs: 0, updateTableMs: 0 }));

/** Resolves to the python of a venv that has it. */
export async function installMinistack() {
  const venv = join(CACHE, MINISTACK.replace('==', '-'));
  const python = join(venv, 'bin', 'python');
  if (existsSync(python)) return python;
  await mkdir(CACHE, { recursive: true });
  const scratch = await mkdtemp(join(CACHE, 'venv-'));
  try {
    await run('python3', ['-m', 'venv', scratch]);
    await run(join(scratch, 'bin', 'python'), ['-m', 'pip', 'install', '--quiet', MINISTACK]);
    // Concurrent runs each make their own, and the first rename wins. Moving breaks a venv's scripts, but not its python.
    await rename(scratch, venv).catch((error) => existsSync(python) || Promise.reject(error));
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
  return python;
}

export async function listenMinistack() {
  const python = await installMinistack();
  const folder = await mkdtemp(join(tmpdir(), 'mirror-ministack-'));
  const port = await freePort();
  // By default it binds every interface, opens more ports, and removes Docker containers.
  const env = {
    HOME: folder,
    TMPDIR: folder,
    BIND_HOST: '127.0.0.1',
    GATEWAY_PORT: String(port),
    IOT_MTLS_ENABLED: '0',
    SFTP_ENABLED: '0',
    DOCKER_HOST: `unix://${join(folder, 'no-docker.sock')}`,
    AWS_EC2_METADATA_DISABLED: 'true',
    LOG_LEVEL: 'WARNING',
  };
  // It ends with its stdin, and so with this process however that ends.
  const program = [
    'import os, sys, threading',
    'threading.Thread(target=lambda: (sys.stdin.read(), os._exit(0)), daemon=True).start()',
    'from ministack.app import main',
    'main()',
  ].join('\n');
  const child = spawn(python, ['-c', program], { cwd: folder, env, stdio: ['pipe', 'ignore', 'pipe'] });
  const closed = once(child, 'close');
  let stderr = '';
  child.stderr.on('data', (text) => {
    stderr += text;
  });
  const endpoint = `http://127.0.0.1:${port}`;
  await waitUntil(
    'ministack listens',
    async () => child.exitCode !== null || (await fetch(`${endpoint}/_ministack/health`)).ok,
  );
  if (child.exitCode !== null) throw new Error(`ministack did not start:\n${stderr}`);
  return {
    endpoint,
    async stop() {
      child.kill('SIGKILL');
      await closed;
      await rm(folder, { recursive: true, force: true });
    },
  };
}
