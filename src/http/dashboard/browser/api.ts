/** The calls to mirror. Their URLs are relative, so that the page works behind a proxy's path prefix. */
import type { CommitRequest, LimitRequest, Overview, ReverseRequest } from '../../../control/contracts.js';
import type { JobOverview } from '../../../jobs/overview.js';
import { asParagraph, asSentence } from './format.js';

export type Verb = 'pause' | 'resume' | 'commit' | 'reverse' | 'limits';
export type Body = CommitRequest | ReverseRequest | LimitRequest;

export type Answer =
  | { readonly kind: 'done'; readonly reply: Reply }
  | { readonly kind: 'refused'; readonly reason: string }
  | { readonly kind: 'locked'; readonly wasTokenWrong: boolean }
  | { readonly kind: 'silent' };

export interface Reply {
  readonly success?: boolean;
  readonly status?: Overview;
  readonly job?: JobOverview;
  readonly errorDescription?: string;
  readonly remedy?: string;
}

const STATUS_TIMEOUT_MS = 4000;
/** Two mirrors behind one proxy share an origin. */
const TOKEN_KEY = `mirror token ${location.pathname}`;

/** A browser that is set to keep nothing throws at the mere mention of its storage. */
function storage(): Storage | undefined {
  try {
    return sessionStorage;
  } catch {
    return undefined;
  }
}

let token = storage()?.getItem(TOKEN_KEY) ?? undefined;

export const hasToken = () => token !== undefined;

export function setToken(value: string | undefined): void {
  token = value;
  if (value === undefined) storage()?.removeItem(TOKEN_KEY);
  else storage()?.setItem(TOKEN_KEY, value);
}

async function call(route: string, init: RequestInit): Promise<Answer> {
  const sent = token;
  const headers = { ...init.headers, ...(sent && { authorization: `Bearer ${sent}` }) };
  try {
    const response = await fetch(`api/v1/${route}`, { ...init, headers, cache: 'no-store' });
    if (response.status === 401) {
      if (sent === token) setToken(undefined);
      return { kind: 'locked', wasTokenWrong: sent !== undefined };
    }
    const reply: Reply = await response.json();
    const { success, errorDescription, remedy } = reply;
    if (success) return { kind: 'done', reply };
    if (errorDescription)
      return { kind: 'refused', reason: `${asSentence(errorDescription)} ${asParagraph(remedy ?? '')}`.trim() };
  } catch {
    // No connection, no answer in time, or a proxy's error page.
  }
  return { kind: 'silent' };
}

export const readStatus = () => call('status', { signal: AbortSignal.timeout(STATUS_TIMEOUT_MS) });

/** Has no time limit: a pause answers only once the last write is over. */
export const send = (verb: Verb, body: Body) =>
  call(verb, { method: 'POST', headers: { 'content-type': 'application/json' }, body: JSON.stringify(body) });
