/**
 * One thread moves a few hundred megabytes a second, which a fast link outruns. So the large reads and writes of a copy
 * can go through worker threads, in shared memory. Every decision, retry and bookmark stays on the main thread.
 */
import { Worker } from 'node:worker_threads';
import { compact, type Sequence } from '../../bson/sequence.js';
import { workerEntry } from '../../common/worker-entry.js';
import { idOfSession, type Reply, type Request } from '../driver.js';
import { RelayedError, type SideName } from '../errors.js';
import { asBuffer, type Calls, type FromThread, type ThreadSetup, type ToThread } from './messages.js';

/** An idle worker ends, to give its memory and connections back. A cursor needs neither. */
const IDLE_MS = 5000;

const owners = new WeakMap<ArrayBufferLike, Thread>();

/** The thread that read these bytes, if it was not the main one. */
export const threadOf = ({ buffer }: Uint8Array) => owners.get(buffer);

/** Hands out that many threads in turn, or none. */
export function threadsInTurn(count: number, setup: ThreadSetup): () => Thread | undefined {
  const threads = Array.from({ length: count }, () => new Thread(setup));
  let turn = 0;
  return () => threads[turn++ % count];
}

export class Thread {
  private worker: Worker | undefined;
  private idle: NodeJS.Timeout | undefined;
  private lastId = 0;
  private readonly awaited = new Map<number, { resolve(result: unknown): void; reject(error: unknown): void }>();

  constructor(private readonly setup: ThreadSetup) {}

  /** Not for a transaction: only the session's id goes along. */
  async send(side: SideName, { session, readPreference, signal, server, ...request }: Request): Promise<Reply> {
    const command = {
      ...request,
      sessionId: request.sessionId ?? (session && idOfSession(session)),
      server: server && { description: { address: server.description.address } },
      isReading: readPreference !== undefined,
    };
    const reply = await this.call('send', { side, command }, signal);
    if (reply.body.buffer instanceof SharedArrayBuffer) owners.set(reply.body.buffer, this);
    return { body: asBuffer(reply.body), server: reply.server };
  }

  async compact(array: Buffer): Promise<Sequence> {
    if (!threadOf(array)) return compact(array);
    const { length, lastLength, ...rest } = await this.call('compact', array);
    return { ...rest, bytes: array.subarray(0, length), last: array.subarray(length - lastLength, length) };
  }

  recycle(bytes: Buffer): void {
    this.post({ kind: 'recycle', bytes });
  }

  private async call<Name extends keyof Calls>(kind: Name, argument: Calls[Name]['takes'], signal?: AbortSignal) {
    signal?.throwIfAborted();
    const id = ++this.lastId;
    const abort = () => this.post({ kind: 'abort', id });
    clearTimeout(this.idle);
    this.worker ??= this.start();
    this.worker.ref();
    signal?.addEventListener('abort', abort);
    try {
      return (await new Promise((resolve, reject) => {
        this.awaited.set(id, { resolve, reject });
        this.post({ kind, id, argument } as ToThread);
      })) as Calls[Name]['gives'];
    } catch (error) {
      throw signal?.aborted ? signal.reason : error;
    } finally {
      signal?.removeEventListener('abort', abort);
      this.awaited.delete(id);
      if (this.awaited.size === 0) this.rest();
    }
  }

  private post(message: ToThread): void {
    this.worker?.postMessage(message);
  }

  private start(): Worker {
    const worker = new Worker(workerEntry('worker'), {
      workerData: this.setup,
      // It makes few objects, and the default would let them take 48 MB.
      resourceLimits: { maxYoungGenerationSizeMb: 3 },
    });
    worker.on('message', (message: FromThread) => {
      const waiter = this.awaited.get(message.id);
      if ('failure' in message) waiter?.reject(new RelayedError(message.failure));
      else waiter?.resolve(message.result);
    });
    return worker.on('error', (error) => {
      if (this.worker !== worker) return;
      this.worker = undefined;
      for (const { reject } of this.awaited.values()) reject(error);
    });
  }

  private rest(): void {
    this.worker?.unref();
    clearTimeout(this.idle);
    this.idle = setTimeout(() => {
      void this.worker?.terminate();
      this.worker = undefined;
    }, IDLE_MS).unref();
  }
}
