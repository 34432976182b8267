import { TextDecoder } from 'node:util';

/** For a file that starts so, as editors save it: UTF-8 with or without a byte-order mark, or UTF-16 in either byte order. */
export function decoderFor([first, second]: Buffer): TextDecoder {
  const littleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  const bigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  return new TextDecoder(littleEndian ? 'utf-16le' : bigEndian ? 'utf-16be' : 'utf-8');
}

export const decodeText = (bytes: Buffer) => decoderFor(bytes).decode(bytes);

/** Nothing if it is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
