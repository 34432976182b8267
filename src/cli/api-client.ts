/** Calls a running mirror's HTTP API. */

import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { ExitCode, MirrorError, messageOf } from '../common/errors.js';
import { parseJson } from '../common/text-file.js';
import type { Overview } from '../control/contracts.js';
import type { JobOverview } from '../jobs/overview.js';

/** A status is answered at once. Other calls wait for servers. */
const STATUS_TIMEOUT_MS = 10_000;

interface Reply {
  readonly success?: boolean;
  readonly status?: Overview;
  readonly job?: JobOverview;
  readonly errorDescription?: string;
  readonly remedy?: string;
  readonly exitCode?: ExitCode;
}

export const isJob = (overview: Overview | JobOverview): overview is JobOverview => 'stages' in overview;

export class Unanswered extends MirrorError {}

export class ApiClient {
  private readonly host: string;

  constructor(
    private readonly port: number,
    bind = '127.0.0.1',
    private readonly token?: string,
  ) {
    this.host = bind === '0.0.0.0' || bind === '::' ? '127.0.0.1' : bind;
  }

  /** Of the mirror or the job that holds the port. */
  async overview(): Promise<Overview | JobOverview> {
    const { status, job } = await this.call('status');
    const overview = status ?? job;
    if (!overview) throw this.unanswered('what answers is not mirror');
    return overview;
  }

  async status(): Promise<Overview> {
    const overview = await this.overview();
    if (isJob(overview)) throw this.unanswered('what answers is a job');
    return overview;
  }

  /** With a body it is a POST. */
  async call(route: string, body?: object): Promise<Reply> {
    const { host, port, token } = this;
    const headers = { 'content-type': 'application/json', ...(token && { authorization: `Bearer ${token}` }) };
    const signal = body ? undefined : AbortSignal.timeout(STATUS_TIMEOUT_MS);
    const options = {
      host,
      port,
      path: `/api/v1/${route}`,
      method: body ? 'POST' : 'GET',
      headers,
      signal,
      agent: false,
    };
    const answer = await new Promise<string>((resolve, reject) => {
      const sent = request(options, (response) => text(response).then(resolve, reject));
      sent.on('error', reject).end(body && JSON.stringify(body));
    }).catch((error: unknown) => Promise.reject(this.unanswered(messageOf(error))));
    const reply = parseJson(answer) as Reply | undefined;
    if (reply?.success) return reply;
    if (!reply?.errorDescription) throw this.unanswered('what answers is not mirror');
    throw new MirrorError(
      reply.errorDescription,
      reply.remedy ?? 'Nothing was changed.',
      reply.exitCode ?? ExitCode.refused,
    );
  }

  private unanswered(reason: string): Unanswered {
    return new Unanswered(
      `no mirror answers on ${this.host}:${this.port}: ${reason}`,
      'Give the --port that it was started with. If it has ended, run its line again: it resumes in the same state.',
      ExitCode.refused,
    );
  }
}
