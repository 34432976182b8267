/**
 * The only file that touches the driver's internals; package.json pins the driver for its sake.
 *
 * The driver serialises commands from JavaScript values and parses replies into them, and either way changes some
 * data. Here it keeps discovery, pooling, authentication and sessions, while the command's body and the reply stay bytes.
 */
import { createRequire } from 'node:module';
import { BSON, type ClientSession, type MongoClient, type ReadPreference } from 'mongodb';

/** A server that answered, for sending a cursor's later commands to. */
export interface Server {
  readonly description: { readonly address: string };
}

export interface Request {
  readonly database: string;
  readonly name: string;
  /** The whole command, as BSON. */
  readonly body: Buffer;
  /** Documents that travel beside the body, as that field of it. A chunk may hold several, end to end. */
  readonly sequence?: { readonly field: string; readonly chunks: readonly Buffer[] } | undefined;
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

const RAW = Symbol('raw request');
type Command = Record<string, unknown> & { [RAW]?: Request };

interface Operation {
  server: Server | undefined;
  hasAspect(aspect: symbol): boolean;
  handleOk(response: { bson: Uint8Array }): unknown;
}
interface Internals {
  'cmap/commands': { OpMsgRequest: { prototype: { makeSections(buffers: Uint8Array[], command: Command): number } } };
  'operations/execute_operation': { executeOperation(client: MongoClient, operation: Operation): Promise<Reply> };
  'operations/operation': { Aspect: { MUST_SELECT_SAME_SERVER: symbol } };
  'operations/run_command': {
    RunCommandOperation: new (namespace: object, command: Command, options: object) => Operation;
  };
  utils: { MongoDBNamespace: new (database: string) => object };
}

const require = createRequire(import.meta.url);
const internal = <Path extends keyof Internals>(path: Path) => require(`mongodb/lib/${path}.js`) as Internals[Path];
const { OpMsgRequest } = internal('cmap/commands');
const { executeOperation } = internal('operations/execute_operation');
const { Aspect } = internal('operations/operation');
const { RunCommandOperation } = internal('operations/run_command');
const { MongoDBNamespace } = internal('utils');

// The driver's DocumentSequence would carry documents, but not raw range bounds or options, and copies them twice more.
const { makeSections } = OpMsgRequest.prototype;
OpMsgRequest.prototype.makeSections = function (buffers, command) {
  const request = command[RAW];
  if (!request) return makeSections.call(this, buffers, command);
  const { [request.name]: _placeholder, ...added } = command;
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
  header.writeInt32LE(header.length - 1 + lengthOf(sequence.chunks), 1);
  return [header, ...sequence.chunks];
}

class RawOperation extends RunCommandOperation {
  private readonly isPinned: boolean;

  constructor(request: Request) {
    const { session, readPreference, socketTimeoutMS, signal } = request;
    // Error replies are still decoded, and may quote a key that JavaScript would reject.
    const options = { session, readPreference, socketTimeoutMS, signal, enableUtf8Validation: false, bsonRegExp: true };
    super(new MongoDBNamespace(request.database), { [request.name]: 1, [RAW]: request }, options);
    this.server = request.server;
    this.isPinned = request.server !== undefined;
  }

  override hasAspect(aspect: symbol): boolean {
    return aspect === Aspect.MUST_SELECT_SAME_SERVER ? this.isPinned : super.hasAspect(aspect);
  }

  override handleOk({ bson }: { bson: Uint8Array }) {
    return { body: Buffer.from(bson.buffer, bson.byteOffset, bson.byteLength), server: this.server };
  }
}

/** Throws on a failed command or write concern. `writeErrors` are left in the reply. */
export function send(client: MongoClient, request: Request): Promise<Reply> {
  return executeOperation(client, new RawOperation(request));
}
