/** The page's elements stay and only their text changes, so that focus and selections outlive each poll. */
import { printable } from '../../../common/safe-text.js';

export type Tone = 'plain' | 'busy' | 'good' | 'warn' | 'bad';

export function element(id: string): HTMLElement;
export function element<Kind extends HTMLElement>(id: string, kind: new () => Kind): Kind;
export function element(id: string, kind: new () => HTMLElement = HTMLElement): HTMLElement {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`The page has no ${kind.name} #${id}.`);
  return found;
}

export function add<Tag extends keyof HTMLElementTagNameMap>(parent: Element, tag: Tag, className = '') {
  return parent.appendChild(Object.assign(document.createElement(tag), { className }));
}

/** The only way that text gets into the page. Writing the same text again would make a screen reader repeat it. */
export function write(target: string | Element, text: string, tone?: Tone): void {
  const node = typeof target === 'string' ? element(target) : target;
  const safe = printable(text);
  if (node.textContent !== safe) node.textContent = safe;
  if (tone) node.setAttribute('data-tone', tone);
}

export function writeList(id: string, lines: readonly string[]): void {
  const list = element(id);
  while (list.children.length > lines.length) list.lastElementChild?.remove();
  for (const [index, line] of lines.entries()) {
    write(list.children[index] ?? list.appendChild(document.createElement('li')), line);
  }
}

export function show(id: string, isShown: boolean): void {
  element(id).hidden = !isShown;
}

/** A `disabled` button would lose the focus, and leave the keyboard nowhere. */
export function enable(id: string, isEnabled: boolean): void {
  element(id).setAttribute('aria-disabled', String(!isEnabled));
}

export function isEnabled(id: string): boolean {
  return element(id).getAttribute('aria-disabled') !== 'true';
}

export function onPress(id: string, act: () => void): void {
  element(id).addEventListener('click', () => isEnabled(id) && act());
}
