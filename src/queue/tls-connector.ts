import { type ConnectionOptions, connect } from 'node:tls';
import { AbstractConnector, type RedisOptions } from 'ioredis';

/** As ioredis waits for a socket that it has ended. */
const DISCONNECT_TIMEOUT_MS = 2000;

/**
 * ioredis listens for one error on a socket. A TLS socket can have several, such as an alert and then a reset, and one
 * that nobody hears ends the process.
 */
export function tlsConnector(options: ConnectionOptions): RedisOptions['Connector'] {
  return class extends AbstractConnector {
    constructor() {
      super(DISCONNECT_TIMEOUT_MS);
    }

    async connect() {
      const socket = connect(options).on('error', () => socket.destroy());
      this.stream = socket;
      return socket;
    }
  };
}
