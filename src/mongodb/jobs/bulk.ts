/** A job's write commands. Their sessions go into its bookmark, so that a later attempt can end them. */
import { randomBytes } from 'node:crypto';
import { type Fields, timestamp } from '../../bson/writer.js';
import { MB } from '../../common/units.js';
import { databaseOf, nameOf } from '../../namespaces/namespace.js';
import { join, recycle } from '../buffers.js';
import type { Deployment } from '../deployment.js';
import type { Server } from '../driver.js';
import { Code, type Refusal, refusalsIn, ServerError } from '../errors.js';
import { MAX_NUMBERED_STATEMENTS, NumberedWrites, useUpNumbers } from '../sink/numbered-writes.js';
import { fence } from '../sink/sessions.js';
import { MAJORITY } from '../sink/target.js';
import { newestPosition } from '../source/history.js';
import { chunksOf } from './chunks.js';

const FIELD = { delete: 'deletes', update: 'updates', insert: 'documents' } as const;
/** Deletes first and inserts last, so that a key is given up before it is taken. */
const VERBS = Object.keys(FIELD) as (keyof typeof FIELD)[];

export interface Statement {
  readonly verb: keyof typeof FIELD;
  readonly bytes: Buffer;
}

const MAX_COMMAND_BYTES = 8 * MB;
/** These come for each statement, and are about none of them. */
const OF_ALL: readonly number[] = [
  Code.Unauthorized,
  Code.UserWritesBlocked,
  Code.CollectionUUIDMismatch,
  Code.AtlasError,
  Code.OutOfDiskSpace,
];

interface Transaction {
  readonly fields: Fields;
  readonly sessionId: string;
  /** A mongos knows only its own transactions. */
  server?: Server;
}

/** For a read that sees every write so far, and nothing that could be rolled back. */
export async function durably(deployment: Deployment): Promise<Fields> {
  if (!deployment.isReplicated) return {};
  return { readConcern: { level: 'majority', afterClusterTime: timestamp(await newestPosition(deployment)) } };
}

export class Bulk {
  private sessionId = randomBytes(16).toString('hex');
  private numbered = new NumberedWrites();

  constructor(private readonly deployment: Deployment) {}

  /** `namespace` is one that the job may write. Resolves to the new sessions. */
  async begin(earlier: readonly string[], namespace: string): Promise<string[]> {
    const { deployment } = this;
    await fence(deployment, earlier);
    if (deployment.isReplicaSet) await useUpNumbers(deployment.connection, earlier, namespace);
    [this.sessionId, this.numbered] = [randomBytes(16).toString('hex'), new NumberedWrites()];
    return [this.sessionId, ...this.numbered.sessionIds];
  }

  /** Each on its own. `guards` go into every command of that verb. */
  async send<One extends Statement>(
    namespace: string,
    statements: readonly One[],
    guards: (verb: Statement['verb']) => Fields = () => ({}),
    transaction?: Transaction,
  ): Promise<Refusal<One>[]> {
    const refused: Refusal<One>[] = [];
    for (const verb of VERBS) {
      const some = statements.filter((statement) => statement.verb === verb);
      for (const chunk of chunksOf(some, ({ bytes }) => bytes.length, MAX_COMMAND_BYTES)) {
        const command = { [verb]: nameOf(namespace), ordered: transaction !== undefined, ...guards(verb) };
        const reply = await this.command(namespace, command, verb, chunk, transaction);
        for (const refusal of refusalsIn(reply, 'destination')) {
          if (OF_ALL.includes(refusal.code))
            throw new ServerError('destination', `a write to ${namespace}`, refusal.code, refusal.message);
          refused.push({ ...refusal, item: chunk[refusal.item] as One });
        }
        if (transaction && refused.length > 0) return refused;
      }
    }
    return refused;
  }

  /** In a transaction. Resolves to the reason if the server would not do it. */
  sendTogether(namespace: string, statements: readonly Statement[], guards: (verb: Statement['verb']) => Fields) {
    return this.numbered.send(async (number, sessionId): Promise<Omit<Refusal<unknown>, 'item'> | undefined> => {
      const transaction: Transaction = { fields: { ...number, autocommit: false }, sessionId };
      const end = (how: Fields) =>
        this.deployment.connection.command(
          'admin',
          { ...how, ...transaction.fields },
          { sessionId, server: transaction.server },
        );
      let isCommitted = false;
      try {
        const [refusal] = await this.send(namespace, statements, guards, transaction);
        if (refusal) return refusal;
        await end({ commitTransaction: 1, writeConcern: MAJORITY });
        isCommitted = true;
        return undefined;
      } catch (error) {
        if (!(error instanceof ServerError) || OF_ALL.includes(error.code)) throw error;
        return { code: error.code, message: error.reason };
      } finally {
        // Left open, it would keep its documents locked. A refusal has mostly ended it already.
        if (!isCommitted) await end({ abortTransaction: 1 }).catch(() => {});
      }
    });
  }

  private async command(
    namespace: string,
    command: Fields,
    verb: Statement['verb'],
    chunk: readonly Statement[],
    transaction: Transaction | undefined,
  ) {
    const parts = chunk.map(({ bytes }) => bytes);
    const bytes = join(
      parts,
      parts.reduce((sum, { length }) => sum + length, 0),
    );
    const exchange = (more: Fields, sessionId: string) =>
      this.deployment.connection.exchange(
        databaseOf(namespace),
        { ...command, ...more },
        { sessionId, server: transaction?.server, sequence: { field: FIELD[verb], bytes } },
      );
    const durably = (number: Fields, sessionId: string) => exchange({ writeConcern: MAJORITY, ...number }, sessionId);
    const mayNumber = this.deployment.isReplicaSet && chunk.length <= MAX_NUMBERED_STATEMENTS;
    const { body, server } = await (transaction
      ? exchange(
          { ...transaction.fields, startTransaction: transaction.server ? undefined : true },
          transaction.sessionId,
        )
      : mayNumber
        ? this.numbered.send(durably)
        : durably({}, this.sessionId));
    if (transaction) transaction.server = server;
    recycle(bytes);
    return body;
  }
}
