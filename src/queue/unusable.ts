/** Why the first connection to Redis failed, and what to do. */
import { certificateFaultOf, certificateRemedy } from '../common/certificates.js';
import { ExitCode, MirrorError, systemCodeOf } from '../common/errors.js';
import type { QueueAddress } from './address.js';
import { channelOf } from './messages.js';

export interface Failure {
  readonly error: unknown;
  /** Its text, without the password. */
  readonly message: string;
  /** What the connection was waiting for. */
  readonly stage: 'socket' | 'handshake' | 'reply';
}

type Finding = readonly [cause: string, remedy: string];

export function unusable(address: QueueAddress, failure: Failure): MirrorError {
  const [cause, remedy] = ofRedis(failure) ?? (address.tls ? ofTls(failure) : ofPlain(failure)) ?? ofNetwork(failure);
  return new MirrorError(
    `the queue (${address.name}) cannot be used: ${cause}`,
    `${remedy} A run or a verification also works without --queue.`,
    ExitCode.refused,
  );
}

function ofRedis({ error, message }: Failure): Finding | undefined {
  if (!(error instanceof Error) || error.name !== 'ReplyError') return undefined;
  if (/^(NOAUTH|WRONGPASS)/.test(message))
    return [message, 'Put the right login, [user]:password@, before the host in --queue, percent-encoded.'];
  if (message.startsWith('NOPERM'))
    return [message, `Let its user use the keys bull:${channelOf('*')} and the channels ${channelOf('*')}.`];
  return [message, "Check --queue's database number, and that it is one server of Redis 6.2 or later."];
}

function ofPlain({ message, stage }: Failure): Finding | undefined {
  if (stage === 'socket') return undefined;
  return [
    `it takes the connection, but does not answer as Redis does without TLS (${message})`,
    'If that port takes TLS, write rediss:// in --queue. Otherwise check the port.',
  ];
}

function ofTls({ error, message, stage }: Failure): Finding | undefined {
  const code = systemCodeOf(error) ?? '';
  // OpenSSL's own text is a line of its source, and varies between its releases.
  const detail = code.startsWith('ERR_SSL_') ? code : message;
  // In TLS 1.3 a client is turned away after its handshake, and the reset may overtake the alert that says why.
  if (code.includes('_ALERT_') || stage === 'reply') {
    return [
      `it begins TLS and then goes no further, as when it wants a client certificate (${detail})`,
      'Add tlsCertificateKeyFile=PATH to the options of --queue, with a certificate that Redis trusts and its key; or set tls-auth-clients no there.',
    ];
  }
  const fault = certificateFaultOf(error);
  if (fault) {
    const trust =
      'End --queue with ?tlsCAFile=PATH, and give it the certificate of the authority that signed that one.';
    return [`its certificate is ${fault} (${message.trim()})`, certificateRemedy(fault, trust)];
  }
  // A socket that has failed no longer tells how far it had come.
  if (stage === 'socket' && !/^(ERR_SSL_|ECONNRESET)/.test(code)) return undefined;
  return [
    `it takes the connection, but does not speak TLS (${detail})`,
    "Give the server's tls-port in --queue, or write redis:// if it has no TLS.",
  ];
}

function ofNetwork({ message }: Failure): Finding {
  return [message, 'Check the host and port in --queue, that Redis is running, and the firewall.'];
}
