/** Advice that names a flag of a command, beside its words for the dashboard, which has a control instead. */
export const ADVICE = {
  block: {
    command: 'commit with --blockWrites',
    page: 'press Commit and tick “Block writes on the source”',
  },
  noBlock: {
    command: 'leave it out of the line, or run mirror commit --noBlockWrites ({"blockWrites": false} in the API)',
    page: 'press Commit and untick “Block writes on the source”',
  },
  nextCommit: {
    command: 'the next commit needs --noBlockWrites',
    page: 'the next commit needs “Block writes on the source” unticked',
  },
  moreTime: {
    command: 'allow more time with --commitTimeout',
    page: 'allow more time from a terminal, with mirror commit --commitTimeout 30m',
  },
  force: {
    command: 'reverse with --force, and run mirror verify --repair',
    page: 'press Reverse, tick “Reverse despite the late writes”, and run mirror verify --repair in a terminal',
  },
  watch: {
    command: 'mirror status says when it can',
    page: 'The Commit button comes on when it can',
  },
} as const;

export const inPageWords = (text: string): string =>
  Object.values(ADVICE).reduce((said, { command, page }) => said.replaceAll(command, page), text);
