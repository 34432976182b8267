/** The SDK's two clients, with deadlines, back-off, the service's clock, and errors in mirror's terms. */
import { DynamoDB } from '@aws-sdk/client-dynamodb';
import { DynamoDBStreams } from '@aws-sdk/client-dynamodb-streams';
import { ExitCode, MirrorError, TransientError } from '../common/errors.js';
import { formatDuration } from '../common/units.js';
import { backOffMS } from '../engine/back-off.js';
import { pause } from '../engine/concurrency.js';
import type { ConnectorContext } from '../jobs/stores/contracts.js';
import type { Address } from './address.js';
import { describeFailure, kindOf } from './failures.js';
import { keepBody, restoreProto } from './proto-attribute.js';

const FIRST_CONTACT_MS = 8000;

type Request<Output> = (options: { abortSignal: AbortSignal }) => Promise<Output>;

export class Service {
  readonly tables: DynamoDB;
  readonly streams: DynamoDBStreams;
  readonly name: string;
  private hasAnswered = false;
  private hasWarned = false;
  private skewMS = 0;

  constructor(
    { region, endpoint, name }: Address,
    private readonly context: ConnectorContext,
  ) {
    // Its notice about future releases would break the JSON lines on stderr.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
    this.name = name;
    this.tables = new DynamoDB({ region, endpoint, maxAttempts: 1 });
    this.streams = new DynamoDBStreams({ region, endpoint, maxAttempts: 1 });
    const timed =
      <Input, Output extends { response: unknown }>(next: (input: Input) => Promise<Output>) =>
      async (input: Input) => {
        const sentAt = Date.now();
        const output = await next(input);
        this.setClock(sentAt, (output.response as { headers?: { date?: string } }).headers?.date);
        return output;
      };
    for (const { middlewareStack } of [this.tables, this.streams as unknown as DynamoDB]) {
      middlewareStack.add(restoreProto, { step: 'deserialize', priority: 'high' });
      middlewareStack.add(timed, { step: 'deserialize', priority: 'low' });
      middlewareStack.add(keepBody, { step: 'deserialize', priority: 'low' });
    }
  }

  /** The service's time, which its records carry, to within a second. */
  now(): number {
    return Date.now() + this.skewMS;
  }

  /** `action` is the request's name. The SDK's error is the `cause` of what this throws. */
  async call<Output>(action: string, request: Request<Output>, signal?: AbortSignal): Promise<Output> {
    const wait = this.backOff(action, signal);
    for (;;) {
      signal?.throwIfAborted();
      const limitMS = Math.min(this.context.stallTimeoutMS, this.hasAnswered ? Infinity : FIRST_CONTACT_MS);
      try {
        const output = await within(limitMS, signal, request);
        this.hasAnswered = true;
        return output;
      } catch (error) {
        signal?.throwIfAborted();
        if (kindOf(error) !== 'busy') throw this.translate(action, error);
        await wait(describeFailure(error));
      }
    }
  }

  /** Each call of the result waits about twice as long as the last. It throws once a request's deadline has passed. */
  backOff(action: string, signal?: AbortSignal): (reason: string) => Promise<void> {
    const began = performance.now();
    let waits = 0;
    return async (reason) => {
      if (performance.now() - began > this.context.stallTimeoutMS)
        throw new TransientError(`${action} on ${this.name}: ${reason}`);
      if (!this.hasWarned) this.context.log.info(`${this.name} is busy, so requests back off (${action}: ${reason})`);
      this.hasWarned = true;
      await pause(backOffMS(waits++), signal);
    };
  }

  close(): void {
    this.tables.destroy();
    this.streams.destroy();
  }

  /** The header has whole seconds, so it only bounds the skew. */
  private setClock(sentAt: number, header = ''): void {
    const date = Date.parse(header);
    if (!Number.isNaN(date)) this.skewMS = Math.min(Math.max(this.skewMS, date - Date.now()), date + 1000 - sentAt);
  }

  private translate(action: string, cause: unknown): Error {
    const [kind, reason] = [kindOf(cause), describeFailure(cause)];
    const exitCode = this.hasAnswered ? ExitCode.failed : ExitCode.refused;
    if (kind === 'denied') {
      const needed = action === 'TransactWriteItems' ? 'PutItem and dynamodb:DeleteItem' : action;
      const remedy = `Check the AWS credentials (AWS_PROFILE, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY), and that their policy allows dynamodb:${needed}.`;
      return new MirrorError(`${this.name} denied ${action} (${reason}).`, remedy, ExitCode.refused, { cause });
    }
    if (kind === 'rejected') {
      const remedy = "Check the job's connection and table, and that the table is active.";
      return new MirrorError(`${this.name} rejected ${action} (${reason}).`, remedy, exitCode, { cause });
    }
    if (this.hasAnswered) return new TransientError(`${action} on ${this.name}: ${reason}`, { cause });
    const remedy = 'Check the region, the endpoint and the network.';
    return new MirrorError(`${this.name} cannot be reached (${reason}).`, remedy, exitCode, { cause });
  }
}

/** The SDK's own timeout ends with the headers, and its signal does not reach the search for credentials. */
async function within<Output>(
  limitMS: number,
  signal: AbortSignal | undefined,
  request: Request<Output>,
): Promise<Output> {
  const controller = new AbortController();
  const ended = new Promise<never>((_, reject) => {
    controller.signal.addEventListener('abort', () => reject(controller.signal.reason));
  });
  const abort = () => controller.abort(new Error(`no answer in ${formatDuration(limitMS / 1000)}`));
  const timer = setTimeout(abort, limitMS);
  signal?.addEventListener('abort', abort);
  try {
    return await Promise.race([ended, request({ abortSignal: controller.signal })]);
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener('abort', abort);
  }
}
