/**
 * The only file that touches the driver's internals; package.json pins the driver for its sake.
 *
 * The driver serialises commands from JavaScript values and parses replies into them, and either way changes some
 * data. Here it keeps discovery, pooling, authentication and sessions, while the command's body and the reply stay bytes.
 */
import type { Socket } from 'node:net';
import { BSON, type ClientSession, type MongoClient, MongoServerError, type ReadPreference } from 'mongodb';
import commands from 'mongodb/lib/cmap/commands.js';
import connector from 'mongodb/lib/cmap/connect.js';
import connection from 'mongodb/lib/cmap/connection.js';
import execution from 'mongodb/lib/operations/execute_operation.js';
import operation from 'mongodb/lib/operations/operation.js';
import runCommand from 'mongodb/lib/operations/run_command.js';
import utils from 'mongodb/lib/utils.js';
import { messageReader } from './message-reader.js';

/** A server that answered, for sending a cursor's later commands to. */
export interface Server {
  readonly description: { readonly address: string };
}

export interface Request {
  readonly database: string;
  /** The whole command, as BSON. */
  readonly body: Buffer;
  /** Documents, end to end, that travel beside the body as that field of it. */
  readonly sequence?: { readonly field: string; readonly bytes: Buffer } | undefined;
  readonly session?: ClientSession | undefined;
  /** Sent in place of the session's own, as 32 hex digits. */
  readonly sessionId?: string | undefined;
  readonly readPreference?: ReadPreference | undefined;
  readonly server?: Server | undefined;
  /** Zero waits for ever. */
  readonly socketTimeoutMS?: number | undefined;
  readonly signal?: AbortSignal | undefined;
}

export interface Reply {
  readonly body: Buffer;
  readonly server: Server;
}

const PRIMARY_STEPPED_DOWN = 189;
const RAW = Symbol('raw request');
/** In place of the command's name: seeing `commitTransaction`, the driver would add its own session's numbers. */
const PLACEHOLDER = 'raw';
type Command = Record<string, unknown> & { [RAW]?: Request };

interface PooledServer extends Server {
  readonly pool: { generation: number };
}
interface Operation {
  server: Server | undefined;
  hasAspect(aspect: symbol): boolean;
  handleOk(response: Response): unknown;
}
interface Response {
  readonly bson: Uint8Array;
  readonly $clusterTime: { signature?: { hash?: BSON.Binary } } | null;
}
interface Message {
  toBin(): Uint8Array[];
}
interface Pipe {
  socket: Socket;
  writeCommand(message: Message, options: { agreedCompressor: string }): Promise<void>;
}
interface Pieces {
  buffers: { first(): Uint8Array | null; shift(): Uint8Array };
  totalByteLength: number;
  read(size: number): Uint8Array;
}
interface Internals {
  'cmap/connect': {
    LEGAL_TCP_SOCKET_OPTIONS: string[];
    connect(options: Record<string, unknown>): Promise<unknown>;
    makeSocket(options: Record<string, unknown>): Promise<Socket>;
  };
  'cmap/connection': { Connection: { prototype: Pipe } };
  'cmap/commands': { OpMsgRequest: { prototype: { makeSections(buffers: Uint8Array[], command: Command): number } } };
  'operations/execute_operation': { executeOperation(client: MongoClient, operation: Operation): Promise<Reply> };
  'operations/operation': { Aspect: { MUST_SELECT_SAME_SERVER: symbol } };
  'operations/run_command': {
    RunCommandOperation: new (namespace: object, command: Command, options: object) => Operation;
  };
  utils: { MongoDBNamespace: new (database: string) => object; BufferPool: { prototype: Pieces } };
}

const { OpMsgRequest } = commands as Internals['cmap/commands'];
const { executeOperation } = execution as Internals['operations/execute_operation'];
const { Aspect } = operation as Internals['operations/operation'];
const { RunCommandOperation } = runCommand as Internals['operations/run_command'];
const { MongoDBNamespace, BufferPool } = utils as Internals['utils'];
const { Connection } = connection as Internals['cmap/connection'];
const connecting = connector as Internals['cmap/connect'];

// The driver's DocumentSequence would carry documents, but not raw range bounds or options, and copies them twice more.
const { makeSections } = OpMsgRequest.prototype;
OpMsgRequest.prototype.makeSections = function (buffers, command) {
  const request = command[RAW];
  if (!request) return makeSections.call(this, buffers, command);
  const { [PLACEHOLDER]: _placeholder, ...added } = command;
  if (request.sessionId) added.lsid = { id: new BSON.UUID(request.sessionId) };
  const sections = [...bodySection(request.body, BSON.serialize(added)), ...sequenceSection(request)];
  for (const section of sections) buffers.push(section);
  return lengthOf(sections);
};

const lengthOf = (parts: readonly Uint8Array[]) => parts.reduce((length, part) => length + part.length, 0);

/** One document made of our fields followed by the driver's (`lsid`, `$db` and so on). */
function bodySection(ours: Buffer, added: Uint8Array): Uint8Array[] {
  const header = Buffer.alloc(5);
  header.writeInt32LE(ours.length + added.length - 5, 1);
  return [header, ours.subarray(4, -1), added.subarray(4)];
}

function sequenceSection({ sequence }: Request): Uint8Array[] {
  if (!sequence) return [];
  const header = Buffer.from(`\x01size${sequence.field}\0`);
  header.writeInt32LE(header.length - 1 + sequence.bytes.length, 1);
  return [header, sequence.bytes];
}

// Left alone, the driver copies every batch once on its way in and once on its way out. Three hooks spare both.
const { connect } = connecting;
connecting.LEGAL_TCP_SOCKET_OPTIONS.push('onread');
connecting.connect = async (options) => {
  if (options.proxyHost) return connect(options);
  const onread = messageReader((message) => socket.push(message));
  const socket: Socket = await connecting.makeSocket({ ...options, onread });
  return connect({ ...options, tls: false, existingSocket: socket });
};

const { read } = BufferPool.prototype;
BufferPool.prototype.read = function (size) {
  if (this.buffers.first()?.length !== size) return read.call(this, size);
  this.totalByteLength -= size;
  return this.buffers.shift();
};

const UNCOPIED_BYTES = 64 * 1024;
const { writeCommand } = Connection.prototype;
Connection.prototype.writeCommand = function (message, options) {
  if (options.agreedCompressor !== 'none') return writeCommand.call(this, message, options);
  const parts = message.toBin();
  const last = parts.at(-1);
  if (!last || lengthOf(parts) < parts.length * UNCOPIED_BYTES)
    return writeCommand.call(this, { toBin: () => parts }, options);
  this.socket.cork();
  for (const part of parts.with(-1, last.subarray(0, -1))) this.socket.write(part);
  this.socket.uncork();
  // The driver sends the last byte, and so still waits for the socket and minds its errors.
  return writeCommand.call(this, { toBin: () => [last.subarray(-1)] }, options);
};

class RawOperation extends RunCommandOperation {
  private readonly isPinned: boolean;

  constructor(request: Request) {
    const { session, readPreference, socketTimeoutMS, signal } = request;
    // Error replies are still decoded, and may quote a key that JavaScript would reject.
    const options = { session, readPreference, socketTimeoutMS, signal, enableUtf8Validation: false, bsonRegExp: true };
    super(new MongoDBNamespace(request.database), { [PLACEHOLDER]: 1, [RAW]: request }, options);
    this.server = request.server;
    this.isPinned = request.server !== undefined;
  }

  override hasAspect(aspect: symbol): boolean {
    return aspect === Aspect.MUST_SELECT_SAME_SERVER ? this.isPinned : super.hasAspect(aspect);
  }

  override handleOk({ bson, $clusterTime }: Response) {
    // The driver keeps this for later commands, as a view of a reply that may be recycled by then.
    const hash = $clusterTime?.signature?.hash;
    if (hash) hash.buffer = Uint8Array.from(hash.buffer);
    return { body: Buffer.from(bson.buffer, bson.byteOffset, bson.byteLength), server: this.server };
  }
}

export function idOfSession(session: ClientSession): string {
  return Buffer.from(session.serverSession.id.id.buffer).toString('hex');
}

/** Throws on a failed command or write concern. `writeErrors` are left in the reply. */
export async function send(client: MongoClient, request: Request): Promise<Reply> {
  const operation = new RawOperation(request);
  try {
    return await executeOperation(client, operation);
  } catch (error) {
    if (error instanceof MongoServerError && error.code === PRIMARY_STEPPED_DOWN) retireConnections(operation.server);
    throw error;
  }
}

/**
 * Connections outlive an election. A `setUserWriteBlockMode` that changes nothing waits for the connection's last write,
 * and if that is of an earlier term it fails on every try. Commands under way are left to finish.
 */
function retireConnections(server: Server | undefined): void {
  if (server) (server as PooledServer).pool.generation++;
}
