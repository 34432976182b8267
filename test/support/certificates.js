import { execFileSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** Makes an authority, and a server's and a client's certificate with their keys, in `folder`. Needs `openssl`. */
export function makeCertificates(folder) {
  const openssl = (line) => execFileSync('openssl', line.split(' '), { cwd: folder, stdio: 'pipe' });
  const newKey = '-nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1';
  openssl(`req -x509 ${newKey} -days 2 -subj /CN=authority -keyout ca.key -out ca.pem`);

  const issue = (name, subject, extensions) => {
    writeFileSync(join(folder, `${name}.ext`), extensions);
    openssl(`req -new ${newKey} -subj ${subject} -keyout ${name}.key -out ${name}.csr`);
    const signing = '-CA ca.pem -CAkey ca.key -CAcreateserial -days 2';
    openssl(`x509 -req ${signing} -in ${name}.csr -extfile ${name}.ext -out ${name}.crt`);
    const parts = ['crt', 'key'].map((extension) => readFileSync(join(folder, `${name}.${extension}`)));
    writeFileSync(join(folder, `${name}.pem`), Buffer.concat(parts));
    return join(folder, `${name}.pem`);
  };

  // A client of the server's own organisation would be taken for a member of the set.
  return {
    authority: join(folder, 'ca.pem'),
    server: issue('server', '/O=servers/CN=127.0.0.1', 'subjectAltName=IP:127.0.0.1'),
    client: issue('client', '/O=clients/CN=mirror', 'extendedKeyUsage=clientAuth'),
    clientSubject: 'CN=mirror,O=clients',
  };
}

/** The options of a server that takes only TLS. */
export const requiringTls = ({ authority, server }) => ({
  args: [
    '--tlsMode=requireTLS',
    `--tlsCertificateKeyFile=${server}`,
    `--tlsCAFile=${authority}`,
    '--tlsAllowConnectionsWithoutCertificates',
  ],
  uriOptions: { tls: true, tlsCAFile: authority },
});
