import { formatSize, parseSize } from '../../../common/units.js';
import type { LimitRequest, Overview } from '../../../control/contracts.js';
import { element } from './dom.js';

const documents = element('max-documents', HTMLInputElement);
const bytes = element('max-bytes', HTMLInputElement);
const level = element('load-level', HTMLSelectElement);
let levelAtOpening = '';

const parseCount = (text: string) => (/^(\d+|\d{1,3}(,\d{3})+)$/.test(text) ? Number(text.replaceAll(',', '')) : 0);

/** Gives `undefined` for a field that was not changed, so that a rounded size or another operator's limit stays. */
function read(field: HTMLInputElement, parse: (text: string) => number | undefined, advice: string) {
  const text = field.value.trim();
  const value = text === field.defaultValue ? undefined : text === '' ? null : parse(text) || 0;
  field.setCustomValidity(value === 0 ? `${advice}, or nothing for no limit.` : '');
  return value;
}

/** Also marks the fields that are wrong, which keeps the form from being sent. */
export function readLimits(): LimitRequest {
  return {
    maxDocsPerSecond: read(documents, parseCount, 'Enter a whole number from 1'),
    maxBytesPerSecond: read(bytes, parseSize, 'Enter a size such as 20MB'),
    loadLevel: level.value === levelAtOpening ? undefined : Number(level.value) || null,
  };
}

export function fillLimits({ limits: { maxDocsPerSecond, maxBytesPerSecond, loadLevel } }: Overview): void {
  documents.value = documents.defaultValue = String(maxDocsPerSecond ?? '');
  bytes.value = bytes.defaultValue = maxBytesPerSecond === null ? '' : formatSize(maxBytesPerSecond);
  level.value = levelAtOpening = String(loadLevel ?? '');
  readLimits();
}

element('limit-fields').addEventListener('input', readLimits);
