let currency;

export function init(params) {
  currency = params.currency;
}

export function transform({ _id, updatedAt, items }) {
  const total = items.reduce((sum, { price, quantity }) => sum + price * quantity, 0);
  return { _id, updatedAt, lines: items.length, total, currency };
}
