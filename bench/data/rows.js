export const ROW_TABLE =
  'CREATE TABLE orders (id INT64, account INT64, status STRING(MAX), email STRING(MAX), note STRING(MAX)) PRIMARY KEY (id)';

/** Five columns, of about 250 bytes together. */
export const row = (id) => ({
  id,
  account: (id * 7919) % 100_000,
  status: ['new', 'paid', 'sent'][id % 3],
  email: `customer${id}@example.com`,
  note: `order ${id} `.padEnd(200, 'abcdefghij'),
});
