/** mongosync hands a filter's expression to the server's `$regex`, so it is written in PCRE's dialect. */

const POSIX_CLASSES: Readonly<Record<string, string>> = {
  alnum: 'a-zA-Z0-9',
  alpha: 'a-zA-Z',
  blank: ' \\t',
  digit: '0-9',
  lower: 'a-z',
  punct: '!-\\/:-@\\[-`\\{-~',
  space: ' \\t-\\r',
  upper: 'A-Z',
  word: '\\w',
  xdigit: '0-9a-fA-F',
};

const QUOTED = String.raw`\\Q.*?(?:\\E|$)`;
const ESCAPE = String.raw`\\[xpP]\{[^}]*\}|\\[pP][A-Z]|\\.`;
const CLASS = String.raw`\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\[]|\[(?!:\^?\w+:\]))*\]`;
const TOKEN = String.raw`${QUOTED}|${ESCAPE}|${CLASS}|\(\?#[^)]*\)|\(\?P<|\{\d+(?:,\d*)?\}|[{}\]]`;
const CLASS_TOKEN = new RegExp(String.raw`${QUOTED}|\\[dws]-|${ESCAPE}|\[:\^?\w+:\]|[[\]]`, 'gsu');

/** Throws a SyntaxError for what JavaScript lacks: under its `u` flag, unknown syntax is not taken for plain text. */
export function fromServerRegex(pattern: string, options: string): RegExp {
  const [leading = '', inline = ''] = /^\(\?([imsx]+)\)/.exec(pattern) ?? [];
  const flags = [...'imsx'].filter((flag) => (options + inline).includes(flag)).join('');
  const token = new RegExp(flags.includes('x') ? `${TOKEN}|[ \\t-\\r]|#[^\\n]*` : TOKEN, 'gsu');
  const source = pattern.slice(leading.length).replace(token, (text) => translate(text, flags.includes('m')));
  return new RegExp(source, `${flags.replace('x', '')}u`);
}

function translate(token: string, isMultiline: boolean): string {
  const [start, end] = isMultiline ? ['(?<![\\s\\S])', '(?![\\s\\S])'] : ['^', '$'];
  const fixed = new Map([
    ['\\A', start],
    ['\\z', end],
    ['\\Z', `\\n?${end}`],
    ['(?P<', '(?<'],
  ]).get(token);
  if (fixed) return fixed;
  if (token.startsWith('\\')) return translateEscape(token);
  if (token.startsWith('[')) return `[${token.slice(1, -1).replace(CLASS_TOKEN, translateInClass)}]`;
  if (/^[{}\]]$/.test(token)) return `\\${token}`;
  // What is left is a count, or else a comment or spacing.
  return token.startsWith('{') ? token : '';
}

function translateInClass(token: string): string {
  if (/^\\[dws]-$/.test(token)) return `${token.slice(0, 2)}\\-`;
  if (token.startsWith('\\')) return translateEscape(token);
  if (token.length === 1) return `\\${token}`;
  const name = token.slice(2, -2);
  if (!Object.hasOwn(POSIX_CLASSES, name)) throw new SyntaxError(`Unknown class ${token}`);
  return POSIX_CLASSES[name] ?? '';
}

function translateEscape(token: string): string {
  if (token.startsWith('\\Q')) return literal(token.slice(2).replace(/\\E$/, ''));
  if (token.startsWith('\\x{')) return `\\u${token.slice(2)}`;
  if (/^\\[pP][A-Z]$/.test(token)) return `${token.slice(0, 2)}{${token[2]}}`;
  return /^\\[a-zA-Z0-9]/.test(token) ? token : literal(token.slice(1));
}

const literal = (text: string) => text.replace(/[\\^$.|?*+()[\]{}]/g, '\\$&').replaceAll('-', '\\x2d');
