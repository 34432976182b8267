/** A request's body as JSON, whatever its content type: mongosync's `curl` calls label theirs as a form. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import { messageOf } from '../common/errors.js';
import { decodeText } from '../common/text-file.js';
import { MB } from '../common/units.js';
import { RequestError } from './replies.js';

const MAX_BYTES = MB;
const MAX_DEPTH = 16;
/** Validating a megabyte of tiny values would hold up the run. */
const MAX_VALUES = 20_000;

/** The rest of a body that is too large is read and dropped: closing on its sender would lose it the reply. */
export function readBody(request: IncomingMessage, response: ServerResponse): Promise<Buffer> {
  const tooLarge = () => new RequestError(413, 'the body is larger than 1 MB.', 'Send a smaller one.');
  return new Promise((resolve, reject) => {
    if (Number(request.headers['content-length']) > MAX_BYTES) return reject(tooLarge());
    if (request.headers.expect) response.writeContinue();
    const chunks: Buffer[] = [];
    let bytes = 0;
    request.on('data', (chunk: Buffer) => {
      bytes += chunk.length;
      if (bytes <= MAX_BYTES) chunks.push(chunk);
      else reject(tooLarge());
    });
    request.on('end', () => resolve(Buffer.concat(chunks)));
    request.on('error', () => reject(new RequestError(400, 'the body was cut short.', 'Send it again.')));
  });
}

/** No body is an empty object. */
export function parseBody(bytes: Buffer): unknown {
  const text = decodeText(bytes);
  if (text.includes('\uFFFD')) throw new RequestError(400, 'the body is neither UTF-8 nor UTF-16.', 'Send UTF-8.');
  if (text.trim() === '') return {};
  const strict = withoutTrailingCommas(text);
  try {
    return JSON.parse(strict);
  } catch (error) {
    // Not the parser's message, which quotes the body.
    const [, offset] = /JSON at position (\d+)/.exec(messageOf(error)) ?? [];
    const place = offset ? ` (line ${text.slice(0, Number(offset)).split('\n').length})` : '';
    throw new RequestError(
      400,
      `the body is not valid JSON${place}.`,
      'Send one JSON object, with double quotes around names and texts. Check that the shell leaves them in.',
    );
  }
}

/** Blanks them, so that offsets stay. The same pass refuses a body that is too deep or holds too much. */
function withoutTrailingCommas(text: string): string {
  const kept: string[] = [];
  let [from, depth, values, comma] = [0, 0, 0, -1];
  let previous = '';
  for (let at = 0; at < text.length; at++) {
    const character = text.charAt(at);
    if (' \t\r\n'.includes(character)) continue;
    if (character === '"') {
      for (at++; at < text.length && text[at] !== '"'; at++) if (text[at] === '\\') at++;
    } else if ('{['.includes(character) && ++depth > MAX_DEPTH) {
      throw new RequestError(400, `the body is nested more than ${MAX_DEPTH} deep.`, 'No call takes such a body.');
    } else if (character === ',' && ++values >= MAX_VALUES) {
      throw new RequestError(413, `the body holds more than ${MAX_VALUES} values.`, 'Select by database or by regex.');
    } else if ('}]'.includes(character)) {
      depth--;
      if (comma >= 0) {
        kept.push(text.slice(from, comma));
        from = comma + 1;
      }
    }
    comma = character === ',' && !'{['.includes(previous) ? at : -1;
    previous = character;
  }
  return [...kept, text.slice(from)].join(' ');
}
