/**
 * The SDK's gRPC stubs, with its login. Its higher layers are left out: they retry out of sight for up to an hour, and
 * their default sessions crash against the emulator.
 */
import { createRequire } from 'node:module';
import { type protos, v1 } from '@google-cloud/spanner';
import type * as Gax from 'google-gax';
import { ExitCode, MirrorError, messageOf } from '../common/errors.js';
import type { Address } from './address.js';
import { Code, firstLine, LOGIN_REMEDY } from './failures.js';

// The SDK's own copy, since gRPC takes no credentials or metadata made by another.
const gax = createRequire(createRequire(import.meta.url).resolve('@google-cloud/spanner'))('google-gax') as typeof Gax;

type Done = (error: unknown, response: unknown) => void;
type Method = (request: object, metadata: Gax.grpc.Metadata, options: object, done?: Done) => unknown;
type Stub = Record<string, Method> & Gax.grpc.Client;

const COMMIT = '/google.spanner.v1.Spanner/Commit';

function optionsOf({ project, emulator }: Address) {
  const common = { projectId: project, 'grpc.keepalive_time_ms': 120_000 };
  if (!emulator) return common;
  return {
    ...common,
    servicePath: emulator.host,
    port: emulator.port,
    sslCreds: gax.grpc.credentials.createInsecure(),
    // Without one the SDK looks for credentials and a metadata server, even for an emulator.
    authClient: new gax.googleAuthLibrary.PassThroughClient(),
    'grpc.enable_http_proxy': 0,
  };
}

export class Channel {
  private stub: Promise<Stub> | undefined;
  private operations: Gax.OperationsClient | undefined;

  constructor(
    private readonly address: Address,
    private readonly service: 'data' | 'admin',
  ) {}

  /** `route` is the request's field that names what it is about, and its value. */
  async call<Response>(method: string, request: object, route: Route, timeoutMS: number): Promise<Response> {
    const stub = await this.opened();
    return new Promise((resolve, reject) => {
      const options = { deadline: Date.now() + timeoutMS };
      (stub[method] as Method)(request, this.headers(route), options, (error, response) =>
        error ? reject(error) : resolve(response as Response),
      );
    });
  }

  /** Takes the request as bytes. The stub's own method would copy every cell before it encodes them. */
  async commit(request: Buffer, session: string, timeoutMS: number): Promise<void> {
    const stub = await this.opened();
    const same = (bytes: Buffer) => bytes;
    const headers = this.headers(['session', session]);
    headers.set('x-goog-spanner-route-to-leader', 'true');
    return new Promise((resolve, reject) => {
      const options = { deadline: Date.now() + timeoutMS };
      stub.makeUnaryRequest(COMMIT, same, same, request, headers, options, (error) =>
        error ? reject(error) : resolve(),
      );
    });
  }

  /** The deadline is for each message, and runs only while that is waited for. */
  async *stream<Message>(
    method: string,
    request: object,
    route: Route,
    timeoutMS: number,
    signal?: AbortSignal,
  ): AsyncGenerator<Message> {
    const stub = await this.opened();
    signal?.throwIfAborted();
    const stream = (stub[method] as Method)(request, this.headers(route), {}) as Gax.grpc.ClientReadableStream<Message>;
    const cancel = () => stream.cancel();
    const giveUp = () =>
      stream.destroy(Object.assign(new Error(`no answer in ${timeoutMS} ms`), { code: Code.deadlineExceeded }));
    let timer = setTimeout(giveUp, timeoutMS);
    stream.on('error', () => {});
    signal?.addEventListener('abort', cancel);
    try {
      for await (const message of stream) {
        clearTimeout(timer);
        yield message as Message;
        timer = setTimeout(giveUp, timeoutMS);
      }
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', cancel);
      cancel();
    }
  }

  /** The present state of a schema change. */
  async operation(name: string, timeout: number): Promise<protos.google.longrunning.IOperation> {
    await this.opened();
    const request = { name } as Parameters<Gax.OperationsClient['getOperation']>[0];
    const [operation] = await (this.operations as Gax.OperationsClient).getOperation(request, { timeout });
    return operation as protos.google.longrunning.IOperation;
  }

  async close(): Promise<void> {
    (await this.stub?.catch(() => undefined))?.close();
    await this.operations?.close();
  }

  private headers([name, value]: Route): Gax.grpc.Metadata {
    const metadata = new gax.grpc.Metadata();
    metadata.set('google-cloud-resource-prefix', this.address.database);
    metadata.set('x-goog-request-params', `${name}=${encodeURIComponent(value)}`);

    return metadata;
  }

  private opened(): Promise<Stub> {
    this.stub ??= this.open();
    return this.stub;
  }

  private async open(): Promise<Stub> {
    const options = optionsOf(this.address);
    try {
      // The admin client would fail out of reach without a login, so the data client, which is always first, finds that.
      const client = this.service === 'data' ? new v1.SpannerClient(options) : new v1.DatabaseAdminClient(options);
      await client.auth.getClient();
      if ('operationsClient' in client) this.operations = client.operationsClient;
      return (await client.initialize()) as unknown as Stub;
    } catch (error) {
      const cause = `there is no login for Spanner: ${firstLine(messageOf(error))}.`;
      throw new MirrorError(cause, LOGIN_REMEDY, ExitCode.refused);
    }
  }
}

export type Route = readonly [field: string, value: string];
