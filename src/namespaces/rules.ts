import type { Patterns } from './selection.js';

/** As flags, in an order that does not depend on the one that they were given in. */
export function describeRules({
  include = [],
  exclude = [],
  renames = [],
}: Partial<Patterns & { readonly renames: readonly string[] }>): string {
  return Object.entries({ include, exclude, rename: renames })
    .flatMap(([flag, texts]) => [...new Set(texts)].sort().map((text) => `--${flag} ${text}`))
    .join(' ');
}
