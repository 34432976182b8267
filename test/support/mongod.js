import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { MongoInstance } from 'mongodb-memory-server-core';

// The version warning is about mongodb-memory-server's default, which is not what a given binary is meant to be.
process.env.MONGOMS_SYSTEM_BINARY_VERSION_CHECK = 'false';

const LOOPBACK = '127.0.0.1';

/** A free port below the ephemeral range, so that no client socket takes it while its server is down. */
export async function freePort() {
  for (;;) {
    const port = randomInt(15_000, 27_000);
    const probe = createServer().listen(port, LOOPBACK);
    try {
      await once(probe, 'listening');
      await once(probe.close(), 'close');
      return port;
    } catch (error) {
      if (error.code !== 'EADDRINUSE') throw error;
    }
  }
}

/** One server process, which can be ended and started again on the same port and data. */
export class Mongod {
  #binary;
  #options;
  #instance;

  constructor(binary, options) {
    this.#binary = binary;
    this.#options = options;
    this.port = options.port;
    this.host = `${LOOPBACK}:${options.port}`;
  }

  get pid() {
    return this.#instance?.mongodProcess?.pid;
  }

  async start() {
    // mongodb-memory-server lets this variable win over the binary it is given, which would undo a version pair.
    delete process.env.MONGOMS_SYSTEM_BINARY;
    this.#instance = await MongoInstance.create({
      binary: { systemBinary: this.#binary },
      instance: { ...this.#options, ip: LOOPBACK, storageEngine: 'wiredTiger', launchTimeout: 120_000 },
    });
  }

  stop() {
    return this.kill('SIGTERM');
  }

  async kill(signal = 'SIGKILL') {
    const instance = this.#instance;
    this.#instance = undefined;
    const child = instance?.mongodProcess;
    if (child && child.exitCode === null && child.signalCode === null) {
      child.ref();
      child.kill(signal);
      await once(child, 'exit');
    }
    await instance?.stop();
  }

  async restart(signal = 'SIGTERM') {
    await this.kill(signal);
    await this.start();
  }
}
