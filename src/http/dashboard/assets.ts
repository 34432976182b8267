/** What the server sends for a dashboard. The build puts the files' text here, so none is read at run time. */
import type { Route } from '../routes.js';
import dialog from './browser/dialog.html?raw';
import icon from './browser/icon.svg?raw';
import jobScript from './browser/job/main.ts?bundled&raw';
import jobRun from './browser/job/run.html?raw';
import script from './browser/main.ts?bundled&raw';
import page from './browser/page.html?raw';
import run from './browser/run.html?raw';
import base from './browser/styles/base.css?raw';
import dialogs from './browser/styles/dialogs.css?raw';
import job from './browser/styles/job.css?raw';
import panels from './browser/styles/panels.css?raw';
import summary from './browser/styles/summary.css?raw';
import warnings from './browser/warnings.html?raw';

const STYLES = [base, summary, panels, dialogs];

/** Each part, in turn, takes the place of the comment that names it. */
const pageOf = (parts: Record<string, string>) =>
  Object.entries(parts).reduce((html, [name, part]) => html.replace(`<!-- ${name} -->`, () => part), page);

function routesOf(html: string, code: string, styles: readonly string[]): [path: string, route: Route][] {
  const file = (type: string, body: string): Route => ({
    method: 'GET',
    isOpen: true,
    answer: () => ({ status: 200, type, body }),
  });
  return [
    ['/', { ...file('text/html; charset=utf-8', html), about: 'The [dashboard](dashboard.md).' }],
    ['/dashboard.js', file('text/javascript; charset=utf-8', code)],
    ['/dashboard.css', file('text/css; charset=utf-8', styles.join('\n'))],
    ['/icon.svg', file('image/svg+xml', icon)],
  ];
}

export const ASSETS = routesOf(pageOf({ run, warnings, dialog }), script, STYLES);
export const JOB_ASSETS = routesOf(pageOf({ run: jobRun, warnings, dialog: '' }), jobScript, [...STYLES, job]);
