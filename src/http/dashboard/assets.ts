import icon from './browser/icon.svg?raw';
import script from './browser/main.ts?bundled&raw';
import page from './browser/page.html?raw';
import base from './browser/styles/base.css?raw';
import dialogs from './browser/styles/dialogs.css?raw';
import panels from './browser/styles/panels.css?raw';
import summary from './browser/styles/summary.css?raw';

/** What the server sends for the dashboard, by path. The build puts the files' text here, so none is read at run time. */
export const ASSETS: Record<string, { type: string; body: string }> = {
  '/': { type: 'text/html; charset=utf-8', body: page },
  '/dashboard.js': { type: 'text/javascript; charset=utf-8', body: script },
  '/dashboard.css': { type: 'text/css; charset=utf-8', body: [base, summary, panels, dialogs].join('\n') },
  '/icon.svg': { type: 'image/svg+xml', body: icon },
};
