import fc from 'fast-check';
import { expect, test } from 'vitest';
import { messageReader } from '../../src/mongodb/message-reader.js';

function messageOf(length, index) {
  const message = Buffer.alloc(length, index + 1);
  message.writeInt32LE(length);
  return message;
}

/** What a socket does: each read fills part of the buffer that it was last given. */
function receive(stream, readSizes) {
  const received = [];
  const { buffer, callback } = messageReader((message) => received.push(message));
  for (let at = 0, turn = 0; at < stream.length; turn++) {
    const target = buffer();
    const length = stream.copy(target, 0, at, at + readSizes[turn % readSizes.length]);
    callback(length, target);
    at += length;
  }
  return received;
}

test('messages arrive whole and apart, wherever the reads cut them', () => {
  const length = fc.oneof(fc.integer({ min: 16, max: 40 }), fc.integer({ min: 65_000, max: 300_000 }));
  const readSizes = fc.array(fc.constantFrom(1, 2, 3, 19, 1000), { maxLength: 5 }).map((sizes) => [...sizes, 70_000]);
  fc.assert(
    fc.property(fc.array(length, { maxLength: 6 }), readSizes, (lengths, sizes) => {
      const messages = lengths.map(messageOf);
      const received = receive(Buffer.concat(messages), sizes);
      expect(received.map(({ length }) => length)).toEqual(lengths);
      expect(received.every((message, index) => message.equals(messages[index]))).toBe(true);
    }),
  );
});

test('what is not a message is handed on at once, instead of being waited for', () => {
  expect(receive(Buffer.from('HTTP/1.1 400 Bad Request'), [100]).map(String)).toEqual(['HTTP/1.1 400 Bad Request']);
});
