import { randomFillSync } from 'node:crypto';
import { Binary, BSON, ObjectId, UUID } from 'mongodb';
import { fieldsOf } from '../../test/support/raw.js';

export const ORDER_BYTES = 550;
export const STATUSES = ['new', 'paid', 'packed', 'shipped', 'returned'];

// Far more than a compressor's window holds, so repeating them does not flatter wire or block compression.
const TEMPLATES = 4093;

/** The same sequence of integers below a bound for the same seed. */
export function seededRandom(seed) {
  let state = seed;
  return (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * bound);
  };
}

/** Distinct for each 32-bit number and in no order, as real secondary keys are. */
const scatter = (number) => Math.imul(number, 2654435761) >>> 0;

export const orderId = (number) => new ObjectId(`65000000${number.toString(16).padStart(16, '0')}`);
export const email = (number) => `${scatter(number).toString(16).padStart(8, '0')}@example.com`;

function templates(_id) {
  const random = seededRandom(1);
  const letter = () => String.fromCharCode(97 + random(26));
  const vocabulary = Array.from({ length: 2000 }, () => Array.from({ length: 3 + random(6) }, letter).join(''));
  const word = () => vocabulary[random(vocabulary.length)];
  // Prices are never whole, because the baseline's decoding would turn such a double into an integer.
  const price = () => random(500) + 0.99;
  return Array.from({ length: TEMPLATES }, () => {
    const order = {
      _id,
      account: 0,
      email: email(0),
      version: 0,
      status: STATUSES[random(STATUSES.length)],
      created: new Date(1.7e12 + random(1e10)),
      total: price(),
      address: { street: `${random(200)} ${word()} road`, city: word(), zip: random(99_999) },
      items: Array.from({ length: 3 }, () => ({ sku: word(), quantity: 1 + random(5), price: price() })),
      tags: [word(), word()],
      note: '',
    };
    const room = ORDER_BYTES - BSON.calculateObjectSize(order);
    order.note = Array.from({ length: 80 }, word).join(' ').slice(0, room);
    return Buffer.from(BSON.serialize(order));
  });
}

/** Patching bytes into serialised templates is many times faster than serialising each document. */
function orderMaker(id, writeId) {
  const pool = templates(id);
  const fields = fieldsOf(pool[0]);
  const offsetOf = (name) => pool[0].indexOf(`${name}\0`, 5) + name.length + 1;
  const idEnd = offsetOf('_id') + fields.get('_id').bytes.length;
  const [account, address] = [offsetOf('account'), offsetOf('email') + 4];
  return (number) => {
    const document = Buffer.from(pool[number % TEMPLATES]);
    writeId(document, idEnd, number);
    document.writeInt32LE(scatter(number) % 100_000, account);
    document.latin1Write(email(number), address);
    return document;
  };
}

/** The numbered order as raw BSON; its `_id` is `orderId(number)`. */
export const order = orderMaker(orderId(0), (document, end, number) => document.writeUInt32BE(number, end - 4));

export const orderWithUuid = orderMaker(new UUID(), (document, end) => randomFillSync(document, end - 16, 16));

/** A maker of incompressible documents of about this size. */
export function blobOf(bytes) {
  return (number) => BSON.serialize({ _id: orderId(number), content: new Binary(randomFillSync(Buffer.alloc(bytes))) });
}
