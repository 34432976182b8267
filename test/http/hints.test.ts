import { expect, test } from 'vitest';
import { ADVICE } from '../../src/control/wording.js';
import { hintOf } from '../../src/http/hints.js';

test.each([
  ['commit', ADVICE.block.command, '"blockWrites": true for --blockWrites'],
  ['commit', ADVICE.noBlock.command, '"blockWrites": false for --noBlockWrites'],
  ['commit', ADVICE.moreTime.command, '"timeoutSeconds" for --commitTimeout'],
  ['reverse', ADVICE.force.command, '"force": true for --force'],
  ['start', ADVICE.noBlock.command, '"enableUserWriteBlocking": "destinationOnly" or "none" for --noBlockWrites'],
])('%s is told the field for "%s"', (verb, advice, field) => {
  expect(hintOf(`/api/v1/${verb}`, '', `${advice}.`)).toBe(`In the body of POST /api/v1/${verb}, use ${field}.`);
});

test('the flags of another command, and names with dashes, get no hint', () => {
  expect(hintOf('/api/v1/start', 'shop.a--drop is blocked.', 'mirror unblock --source lifts that.')).toBeUndefined();
});
