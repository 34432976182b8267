/** A user's regular expression, which no name can make hang. */
import { createRequire } from 'node:module';
import { ExitCode, MirrorError, messageOf } from '../common/errors.js';
import { findRunaway, RUNAWAY } from './runaway.js';
import { withinTime } from './time-limit.js';

const LIMIT_MS = 200;
const MAX_VERDICTS = 50_000;
/** Lookahead and backreferences, which RE2 lacks. */
const NEEDS_BACKTRACKING = /\(\?[=!]|\\[1-9k]/;

/** Takes `/source/flags`, and throws what `wrong` makes of a reason. */
export function compileRegex(text: string, wrong: (reason: string) => Error): (name: string) => boolean {
  const [, source, flags = ''] = /^\/(.+)\/([a-z]*)$/s.exec(text) ?? [];
  if (!source) throw wrong('lacks its closing slash');
  let expression: RegExp;
  try {
    // A global or sticky expression would carry state from one name to the next.
    expression = new RegExp(source, flags.replace(/[gy]/g, ''));
  } catch (error) {
    throw wrong(`is not valid (${messageOf(error)})`);
  }
  if (NEEDS_BACKTRACKING.test(source) && findRunaway([expression])) throw wrong(RUNAWAY);

  const verdicts = new Map<string, boolean>();
  let linear: { test(name: string): boolean } | undefined;
  const decide = (name: string) => {
    // RE2 only takes over, since its dialect is narrower and differs in corners, such as what \s is.
    const verdict = linear ? undefined : withinTime(LIMIT_MS, () => expression.test(name));
    if (verdict !== undefined) return verdict;
    linear ??= linearTwinOf(expression, name);
    return linear.test(name);
  };
  return (name) => {
    if (verdicts.size >= MAX_VERDICTS) verdicts.clear();
    const verdict = verdicts.get(name) ?? decide(name);
    verdicts.set(name, verdict);
    return verdict;
  };
}

function linearTwinOf(expression: RegExp, name: string) {
  const { RE2JS }: typeof import('re2js') = createRequire(import.meta.url)('re2js');
  try {
    return RE2JS.compile(RE2JS.translateRegExp(expression), RE2JS.LOOKBEHINDS);
  } catch (cause) {
    throw new MirrorError(
      `the pattern ${expression} takes too long on the name ${name}.`,
      'Write it without lookahead and backreferences: an --exclude can do the work of (?!…).',
      ExitCode.usage,
      { cause },
    );
  }
}
