import { setToken } from './api.js';
import { element, write } from './dom.js';

const form = element('login', HTMLFormElement);
const field = element('token', HTMLInputElement);

export function onToken(retry: () => void): void {
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    const token = field.value.trim();
    field.value = '';
    // `fetch` throws on other characters in a header, which would look as if mirror were gone.
    if (!/^[ -~]+$/.test(token)) return write('login-error', 'A token has only ASCII letters, digits and signs.');
    write('login-error', '');
    setToken(token);
    retry();
  });
}

export function askForToken(wasWrong: boolean): void {
  if (wasWrong) write('login-error', 'mirror did not accept that token.');
  if (!form.hidden) return;
  document.querySelector('dialog')?.close();
  form.hidden = false;
  field.focus();
}

export function closeLogin(): void {
  form.hidden = true;
}
