/** A process's connections to Redis: one for commands, and one that listens on its own channel. */
import { randomBytes } from 'node:crypto';
import type { ConnectionOptions } from 'node:tls';
import { Redis } from 'ioredis';
import { messageOf } from '../common/errors.js';
import type { Log } from '../engine/contracts.js';
import type { QueueAddress } from './address.js';
import { channelOf } from './messages.js';
import { tlsOf } from './tls.js';
import { tlsConnector } from './tls-connector.js';
import { type Failure, unusable } from './unusable.js';

const REACH_TIMEOUT_MS = 5000;
const RECONNECT_MS = 500;

export const newId = () => randomBytes(16).toString('hex');

export class Link {
  readonly id = newId();
  readonly commands: Redis;
  onMessage: (text: string) => void = () => {};
  /** Messages to this process may have been lost. */
  onBreak = () => {};
  private readonly listener: Redis;
  private isOpen = false;

  private constructor(
    readonly address: QueueAddress,
    private readonly tls: ConnectionOptions | undefined,
    private readonly log: Log,
  ) {
    // A message that is sent late, or twice, would be taken for news.
    const once = { enableOfflineQueue: false, autoResendUnfulfilledCommands: false, maxRetriesPerRequest: 0 };
    this.commands = new Redis({ ...this.options, ...once, lazyConnect: true });
    this.listener = new Redis({ ...this.options, lazyConnect: true });
    this.listener.on('message', (_channel: string, text: string) => this.onMessage(text));
    for (const client of [this.commands, this.listener]) {
      client.on('error', this.note).on('close', () => {
        if (!this.isOpen) return;
        log.warn(`the connection to the queue (${address.name}) broke; it is made again as soon as Redis answers.`);
        this.onBreak();
      });
    }
  }

  static async open(address: QueueAddress, log: Log): Promise<Link> {
    const tls = await tlsOf(address);
    const link = new Link(address, tls, log);
    const { commands, listener } = link;
    let stage: Failure['stage'] = 'socket';
    for (const client of [commands, listener]) {
      client.once('connect', () => {
        stage = 'reply';
      });
    }
    // What `connect` itself rejects with says only that the connection is closed.
    const failure = new Promise<never>((_, reject) => {
      for (const client of [commands, listener]) client.once('error', reject);
      setTimeout(() => reject(new Error('it does not answer')), REACH_TIMEOUT_MS).unref();
    });
    const connect = async () => {
      await Promise.all([commands.connect(), listener.connect()]);
      await listener.subscribe(channelOf(link.id));
      // Without the right to these keys, no job would ever reach a worker.
      await commands.exists(`bull:${channelOf('meta')}`);
    };
    try {
      await Promise.race([failure, connect()]);
    } catch (error) {
      // With TLS, `connect` comes only after the handshake.
      if (tls && stage === 'socket' && commands.stream?.remoteAddress) stage = 'handshake';
      link.close();
      throw unusable(address, { error, message: link.describe(error), stage });
    }
    link.isOpen = true;
    return link;
  }

  get options() {
    const { host, port, db, username, password } = this.address;
    const { tls } = this;
    return {
      host,
      port,
      db,
      username,
      password,
      ...(tls && { tls, Connector: tlsConnector({ ...tls, host, port }) }),
      protocol: 2 as const,
      keepAlive: 10_000,
      retryStrategy: () => RECONNECT_MS,
    };
  }

  /** Resolves to false if that process is not listening, or Redis is away. */
  send(to: string, text: string): Promise<boolean> {
    return this.commands.publish(channelOf(to), text).then(
      (listeners) => listeners > 0,
      (error: unknown) => this.note(error) ?? false,
    );
  }

  /** For a failure of Redis that something else makes up for. */
  readonly note = (error: unknown): undefined => void this.log.debug(`the queue: ${this.describe(error)}`);

  /** A server that does not know a command quotes its arguments. */
  describe(error: unknown): string {
    const { password } = this.address;
    const message = messageOf(error instanceof AggregateError ? error.errors[0] : error);
    return password ? message.replaceAll(password, '<password>') : message;
  }

  close(): void {
    this.isOpen = false;
    for (const client of [this.commands, this.listener]) client.disconnect();
  }
}
