/** The TLS options of a `rediss://` queue. No error quotes a path, which could be part of an unescaped password. */
import { X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { type ConnectionOptions, createSecureContext } from 'node:tls';
import { ExitCode, MirrorError, messageOf, systemCodeOf } from '../common/errors.js';
import type { QueueAddress, TlsFiles } from './address.js';

interface Kind {
  readonly holds: string;
  /** Throws unless that is what the file holds. */
  check(pem: string): unknown;
}

const FILES: Record<keyof TlsFiles, Kind> = {
  // TLS itself passes over an authority that it cannot read, and then trusts nobody.
  tlsCAFile: { holds: "an authority's certificate", check: (pem) => new X509Certificate(pem) },
  tlsCertificateKeyFile: {
    holds: 'both a certificate and its unencrypted key',
    check: (pem) => new X509Certificate(pem) && createSecureContext({ cert: pem, key: pem }),
  },
};

export async function tlsOf({ host, tls }: QueueAddress): Promise<ConnectionOptions | undefined> {
  if (!tls) return undefined;
  const ca = await read(tls, 'tlsCAFile');
  const own = await read(tls, 'tlsCertificateKeyFile');
  // Node names no host by itself, and a proxy in front of several servers chooses the certificate by that name.
  return { ca, cert: own, key: own, ...(!isIP(host) && { servername: host }) };
}

async function read(files: TlsFiles, option: keyof TlsFiles): Promise<string | undefined> {
  const path = files[option];
  if (path === undefined) return undefined;
  const refusal = (cause: string, remedy: string) =>
    new MirrorError(`the ${option} of --queue ${cause}.`, remedy, ExitCode.refused);
  const pem = await readFile(path, 'utf8').catch((error: unknown) => {
    throw refusal(
      `cannot be read (${systemCodeOf(error)})`,
      'Check its path on this machine. A relative one starts from the current folder.',
    );
  });
  const { holds, check } = FILES[option];
  try {
    check(pem);
  } catch (error) {
    throw refusal(`cannot be used (${messageOf(error)})`, `Give a file that holds ${holds}, as PEM.`);
  }
  return pem;
}
