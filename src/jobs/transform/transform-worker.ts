/** Runs a user's module. It has a thread to itself so that a call which never returns can be ended. */
import { parentPort, workerData } from 'node:worker_threads';
import { Binary, Decimal128, Double, Int32, Long, ObjectId, Timestamp, UUID } from 'bson';
import { int32At } from '../../bson/reader.js';
import { MB } from '../../common/units.js';
import type { Context, Document } from '../../transform.js';
import { type Failure, lasting } from '../failure.js';
import { keepingTypes } from './clone.js';
import { decode, type WholeNumbers } from './decode.js';
import { Encoder } from './encode.js';
import { type Greeting, LATENCY_BOUNDS, LIST_OF_ONE, type Reply, type Request, type WorkerSetup } from './messages.js';
import { migrator } from './migrations.js';
import { loadModule, type UserModule } from './module.js';
import { Unwritable } from './output.js';

/** Beyond this, the rest of a batch waits until the results so far are written. */
const MAX_OUTPUT_BYTES = 2 * MB;

globalThis.structuredClone = keepingTypes(structuredClone);

const { rules, namespace, current } = workerData as WorkerSetup;
const types = { Binary, Decimal128, Double, Int32, Long, ObjectId, Timestamp, UUID };

/** With the place in the user's code, if the stack has one. */
function describe(error: unknown): string {
  if (!(error instanceof Error)) return typeof error === 'string' ? error : `a thrown ${typeof error}`;
  const name = rules.path.split(/[\\/]/).at(-1) ?? '';
  const line = error.stack?.split(`${name}:`)[1]?.match(/^\d+/)?.[0];
  return `${error.name === 'Error' ? '' : `${error.name}: `}${error.message}${line ? ` (${name}:${line})` : ''}`;
}

function failureOf(error: unknown, step: Failure['step']): Failure {
  if (error instanceof Unwritable) {
    const path = error.path.slice(0, 8).join('.');
    return lasting(step, `the result cannot be written: ${path ? `${path} is` : 'it is'} ${error.message}`);
  }
  const isFinal = error instanceof Object && 'retryable' in error && error.retryable === false;
  return { step, message: describe(error), isRetryable: !isFinal };
}

function documentsIn(result: unknown, mayBeMany: boolean): readonly object[] {
  if (result === null) return [];
  if (result === undefined) throw new Unwritable('undefined; return the document, or null to leave it out');
  const all: unknown[] = mayBeMany && Array.isArray(result) ? result : [result];
  const isDocument = (one: unknown): one is object =>
    one instanceof Map ||
    (Object.prototype.toString.call(one) === '[object Object]' &&
      !((one as Document)._bsontype && !Object.hasOwn(one as Document, '_bsontype')));
  if (all.every(isDocument)) return all;
  throw new Unwritable('not a document');
}

function server({ transform, resolveConflict, shard, migrations }: UserModule) {
  const { targetVersion, versionField } = rules;
  const migrate =
    migrations && targetVersion !== undefined ? migrator(migrations, targetVersion, versionField) : undefined;

  return async ({ bytes: given, calls }: Request): Promise<Reply> => {
    const bytes = Buffer.from(given.buffer, given.byteOffset, given.byteLength);
    const encoder = new Encoder(Math.ceil(bytes.length * 1.2) + 1024);
    const results: (number | Failure)[] = [];
    const latencies = [...LATENCY_BOUNDS, 0].fill(0);
    const began = performance.now();
    let [at, last] = [0, began];
    for (const event of calls) {
      if (encoder.length > Math.max(2 * bytes.length, MAX_OUTPUT_BYTES)) break;
      current[0] = results.length;
      const { length } = encoder;
      const numbers: WholeNumbers = [];
      const originals: Document[] = [];
      for (let left = event === 'conflict' ? 2 : 1; left > 0; left--, at += int32At(bytes, at))
        originals.push(decode(bytes, at, numbers));
      const [document, other] = originals as [Document, Document];
      let step: Failure['step'] = 'conflict';
      try {
        let result: unknown = document;
        if (event === 'conflict') {
          result = await resolveConflict?.(document, other);
        } else if (event === 'route') {
          step = 'route';
          result = {
            shard: await shard?.(document, {
              namespace,
              event: 'copy',
              key: { _id: document._id },
              shard: null,
              types,
            }),
          };
        } else {
          const context: Context = { namespace, event, key: { _id: document._id }, shard: rules.shard ?? null, types };
          step = 'migration';
          if (migrate && event !== 'delete') result = await migrate(document, context);
          if (transform && result !== null) {
            step = 'transform';
            result = transform(result as Document, context);
            if (typeof (result as Promise<unknown> | null)?.then === 'function') result = await result;
          }
        }
        const documents = documentsIn(result, event !== 'conflict');
        for (const one of documents) encoder.add(one, originals, numbers);
        results.push(documents.length === 1 && Array.isArray(result) ? LIST_OF_ONE : documents.length);
      } catch (error) {
        encoder.length = length;
        results.push(failureOf(error, step));
      }
      const now = performance.now();
      let bucket = 0;
      while (now - last > 1000 * (LATENCY_BOUNDS[bucket] ?? Number.POSITIVE_INFINITY)) bucket++;
      (latencies[bucket] as number)++;
      last = now;
    }
    return { bytes: encoder.buffer.subarray(0, encoder.length), results, latencies, seconds: (last - began) / 1000 };
  };
}

async function start(): Promise<Greeting> {
  try {
    const loaded = await loadModule(rules, types);
    await loaded.init?.(rules.params);
    const serve = server(loaded);
    parentPort?.on('message', async (request: Request) => {
      const reply = await serve(request);
      parentPort?.postMessage(reply, [reply.bytes.buffer as ArrayBuffer]);
    });
    return {};
  } catch (error) {
    return { problem: describe(error) };
  }
}

// No top-level await: from Node 24 on, ending a thread just as one settles aborts the whole process.
void start().then((greeting) => parentPort?.postMessage(greeting));
