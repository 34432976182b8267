import { ExitCode, MirrorError } from '../common/errors.js';

export interface Address {
  readonly region: string;
  readonly endpoint: string | undefined;
  /** The same for every spelling of it. */
  readonly name: string;
}

// The address is not quoted: someone may have put a secret key in it.
const malformed = (reason: string) =>
  new MirrorError(
    `a DynamoDB address ${reason}.`,
    'Write dynamodb://REGION or dynamodb://REGION?endpoint=URL. Credentials come from where the AWS SDK looks for them.',
    ExitCode.usage,
  );

export function parseAddress(uri: string): Address {
  const [, given, query] = /^dynamodb:\/\/([a-z\d]+(?:-[a-z\d]+)*)\/?(?:\?(.*))?$/i.exec(uri.trim()) ?? [];
  if (!given) throw malformed('has something other than a region after dynamodb://');
  const region = given.toLowerCase();
  const [option, another] = new URLSearchParams(query);
  if (!option) return { region, endpoint: undefined, name: `dynamodb://${region}` };
  if (another || option[0] !== 'endpoint') throw malformed('has an option other than one endpoint');
  const url = URL.canParse(option[1]) ? new URL(option[1]) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || url.search || url.hash)
    throw malformed('has an endpoint that is not a plain http:// or https:// URL');
  const endpoint = url.href.replace(/\/$/, '');
  return { region, endpoint, name: `dynamodb://${region}?endpoint=${endpoint}` };
}
