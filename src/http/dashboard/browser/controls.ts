/** The buttons, and the confirmation that stands between each of them and mirror. */
import type { Overview } from '../../../control/contracts.js';
import { ACTIONS, FIELDS } from './actions.js';
import { type Answer, send, type Verb } from './api.js';
import { element, enable, isEnabled, onPress, show, write } from './dom.js';

const BUTTONS = ['pause', 'limits', 'reverse', 'commit'] as const;

function failureOf(answer: Answer): string | undefined {
  if (answer.kind === 'refused') return `was refused. ${answer.reason}`;
  if (answer.kind === 'locked') return 'was refused, for want of the token.';
  if (answer.kind === 'silent')
    return 'got no answer. It may have taken effect: look at the state before you try again.';
  return undefined;
}

export class Controls {
  private readonly dialog = element('dialog', HTMLDialogElement);
  /** Undefined while mirror does not answer. */
  private status: Overview | undefined;
  private asking: { verb: Verb; about: Overview } | undefined;
  private readonly pending = new Set<Verb>();

  constructor(private readonly refresh: () => Promise<void>) {
    for (const id of BUTTONS) onPress(id, () => this.ask(this.verbOf(id)));
    onPress('cancel', () => this.dialog.close());
    this.dialog.addEventListener('input', () => this.renderDialog());
    this.dialog.addEventListener('submit', (event) => {
      event.preventDefault();
      if (this.asking && isEnabled('confirm')) void this.act(this.asking.verb);
    });
  }

  render(status: Overview | undefined): void {
    this.status = status;
    if (status) write('pause', ACTIONS[this.verbOf('pause')].button);
    for (const id of BUTTONS) enable(id, this.isAllowed(this.verbOf(id)));
    element('commit').classList.toggle('primary', this.isAllowed('commit'));
    element('pause').classList.toggle('primary', this.isAllowed('resume'));
    if (this.dialog.open) this.renderDialog();
  }

  /** Pause and resume share a button, so that the focus stays on it. */
  private verbOf(id: (typeof BUTTONS)[number]): Verb {
    return id === 'pause' && this.status?.state === 'PAUSED' ? 'resume' : id;
  }

  private isAllowed(verb: Verb): boolean {
    return this.status !== undefined && !this.pending.has(verb) && ACTIONS[verb].isAllowed(this.status);
  }

  private ask(verb: Verb): void {
    if (!this.status) return;
    const action = ACTIONS[verb];
    this.asking = { verb, about: this.status };
    write('dialog-title', action.title);
    write('dialog-text', action.describe(this.status));
    write('confirm', action.button);
    action.prepare?.(this.status);
    // A wrong limit would keep the form from being sent, even when hidden.
    element('limit-fields', HTMLFieldSetElement).disabled = verb !== 'limits';
    this.renderDialog();
    this.dialog.showModal();
    // A second Enter must not confirm.
    if (verb !== 'limits') element('cancel').focus();
  }

  private renderDialog(): void {
    if (!this.asking) return;
    const { verb, about } = this.asking;
    const action = ACTIONS[verb];
    const status = this.status ?? about;
    // Someone else may have committed and reversed meanwhile, and then the text describes the wrong direction.
    const isPossible = this.isAllowed(verb) && status.id === about.id && status.source.hosts === about.source.hosts;
    const obstacle = this.status ? 'The run has changed: this is not possible now.' : 'mirror does not answer.';
    for (const id of FIELDS) show(id, id === action.field?.(status));
    write('dialog-caution', isPossible ? (action.caution?.(status) ?? '') : obstacle, isPossible ? 'warn' : 'bad');
    enable('confirm', isPossible && (action.isComplete?.(status) ?? true));
  }

  private async act(verb: Verb): Promise<void> {
    const action = ACTIONS[verb];
    this.dialog.close();
    this.pending.add(verb);
    this.render(this.status);
    write('outcome', action.pending, 'busy');
    const failure = failureOf(await send(verb, action.body?.() ?? {}));
    await this.refresh();
    this.pending.delete(verb);
    this.render(this.status);
    if (failure) write('outcome', `The ${verb === 'limits' ? 'change of limits' : verb} ${failure}`, 'bad');
    else if (element('outcome').textContent === action.pending) write('outcome', '');
  }
}
