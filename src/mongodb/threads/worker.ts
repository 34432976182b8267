/** A worker thread: it moves bytes over connections of its own, and decides nothing. */
import { parentPort, workerData } from 'node:worker_threads';
import type { MongoClient } from 'mongodb';
import { compact } from '../../bson/sequence.js';
import { messageOf } from '../../common/errors.js';
import { recycle } from '../buffers.js';
import { connect } from '../connect.js';
import { send } from '../driver.js';
import { failureOf, RelayedError, type SideName } from '../errors.js';
import { asBuffer, type Calls, type FromThread, type ThreadSetup, type ToThread } from './messages.js';

const { addresses, stallTimeoutMS } = workerData as ThreadSetup;
const clients = new Map<SideName, Promise<MongoClient>>();
const running = new Map<number, AbortController>();

/** The main thread has connected the same way, so a failure here is one that may pass. */
async function open(side: SideName): Promise<MongoClient> {
  try {
    return (await connect(side, addresses[side] ?? { uri: '' }, stallTimeoutMS)).client;
  } catch (error) {
    clients.delete(side);
    throw new RelayedError({ message: messageOf(error), isTransient: true, isTimeout: false });
  }
}

async function carry({ side, command }: Calls['send']['takes'], signal: AbortSignal): Promise<Calls['send']['gives']> {
  const opening = clients.get(side) ?? open(side);
  clients.set(side, opening);
  const client = await opening;
  const readPreference = command.isReading ? client.readPreference : undefined;
  const { body, server } = await send(client, { ...command, body: asBuffer(command.body), readPreference, signal });
  return { body, server: { description: { address: server.description.address } } };
}

async function compactInPlace(array: Uint8Array): Promise<Calls['compact']['gives']> {
  const { bytes, count, last, startWithIds } = compact(asBuffer(array));
  return { length: bytes.length, count, lastLength: last.length, startWithIds };
}

const answer = (message: FromThread) => parentPort?.postMessage(message);

parentPort?.on('message', (message: ToThread) => {
  if (message.kind === 'recycle') return recycle(message.bytes);
  const { id } = message;
  if (message.kind === 'abort') return running.get(id)?.abort();
  const controller = new AbortController();
  running.set(id, controller);
  (message.kind === 'send' ? carry(message.argument, controller.signal) : compactInPlace(message.argument))
    .then(
      (result) => answer({ id, result }),
      (error: unknown) => answer({ id, failure: failureOf(error) }),
    )
    .finally(() => running.delete(id));
});
