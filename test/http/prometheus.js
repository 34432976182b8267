import { readFileSync } from 'node:fs';
import { expect } from 'vitest';
import { parse } from 'yaml';
import { curl } from './curl.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

export async function scrape(api, args = []) {
  const { text, headers } = await curl(api, '/metrics', args);
  expect(headers['content-type']).toContain('text/plain');
  const samples = [...text.matchAll(/^(mirror_\S+) (\S+)$/gm)].map(([, series, value]) => [series, Number(value)]);
  return { text, samples: Object.fromEntries(samples) };
}

/** The alert rules name only metrics of that scrape, and the manual names them all. Each is a mirror's or a job's. */
export function expectDocumented({ text, samples }, { isJob }) {
  const isMeant = (name) => name.startsWith('mirror_job_') === isJob;
  const declared = [...text.matchAll(/^# TYPE (\S+)/gm)].map(([, name]) => name);
  const expressions = parse(read('examples/alerts.yml')).groups.flatMap(({ rules }) => rules.map(({ expr }) => expr));
  const named = [...expressions.join(' ').matchAll(/(mirror_\w+)(\{[^}]*\})?/g)].filter(([, name]) => isMeant(name));
  expect(named.length).toBeGreaterThan(isJob ? 2 : 5);
  for (const [series, name, labels] of named)
    expect(labels ? Object.keys(samples) : declared).toContain(labels ? series : name);
  const documented = read('docs/http-api.md').match(/\bmirror_\w+/g);
  expect(new Set(documented.filter(isMeant))).toEqual(new Set(declared));
}
