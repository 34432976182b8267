/** Whatever is printed passes through here. */
import { withoutLogins } from './logins.js';

/** Keeps a name from moving the cursor, starting a line of its own, or turning the text around. */
export function printable(text: string): string {
  return withoutLogins(text).replace(
    /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
