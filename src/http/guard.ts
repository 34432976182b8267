/** Who may call: programs on this machine or with the token, and of all web pages only the dashboard. */
import { createHash, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { BlockList, isIP } from 'node:net';
import { RequestError } from './replies.js';

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet('127.0.0.0', 8);
LOOPBACK.addAddress('::1', 'ipv6');

export function isLoopback(host: string): boolean {
  const family = isIP(host);
  return family === 0 ? host.toLowerCase() === 'localhost' : LOOPBACK.check(host, family === 6 ? 'ipv6' : 'ipv4');
}

/** A page whose own name was pointed at this machine counts as same-origin, and only that name gives it away. */
export function requireLoopbackHost({ host = '' }: IncomingHttpHeaders): void {
  // The port may be a tunnel's.
  const [, bracketed, plain] = /^(?:\[(.+)\]|([^:]+))(?::\d+)?$/.exec(host) ?? [];
  if (isLoopback(bracketed ?? plain ?? '')) return;
  throw new RequestError(
    403,
    'the Host header does not name this machine by loopback.',
    'Call localhost or 127.0.0.1, or start mirror with a token to be called by another name.',
  );
}

/** Browsers say which page is behind a request, and programs say nothing. */
export function requireOwnPage({ host, origin, referer, 'sec-fetch-site': site }: IncomingHttpHeaders): void {
  const page = origin ?? referer;
  const isOwn = page === undefined || (URL.canParse(page) && new URL(page).host === host?.toLowerCase());
  if (isOwn && (site === undefined || site === 'same-origin' || site === 'none')) return;
  throw new RequestError(
    403,
    'the request comes from a web page other than the dashboard.',
    'Use the dashboard, or call from a program that sends no Origin or Referer. A proxy must pass Host on unchanged.',
  );
}

export function requireToken({ authorization = '' }: IncomingHttpHeaders, token: string): void {
  const [, given] = /^Bearer +(.+)$/i.exec(authorization) ?? [];
  // Digests are of one length, so the time taken does not tell the token's.
  if (given !== undefined && timingSafeEqual(digest(given), digest(token))) return;
  throw new RequestError(
    401,
    given === undefined ? 'this mirror needs a token.' : 'the token is wrong.',
    'Send the token that mirror was started with, as "Authorization: Bearer TOKEN"; a mirror command takes it as --token or MIRROR_TOKEN.',
    { 'www-authenticate': 'Bearer realm="mirror"' },
  );
}

const digest = (text: string) => createHash('sha256').update(text).digest();
