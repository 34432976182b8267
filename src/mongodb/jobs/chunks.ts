/** In their order: as many as fit into that many bytes and that count, and at least one. */
export function* chunksOf<Item>(
  items: readonly Item[],
  sizeOf: (item: Item) => number,
  maxBytes: number,
  maxCount = 20_000,
): Generator<Item[]> {
  let [from, bytes] = [0, 0];
  for (let index = 0; index < items.length; index++) {
    const size = sizeOf(items[index] as Item);
    if (index > from && (bytes + size > maxBytes || index - from >= maxCount)) {
      yield items.slice(from, index);
      [from, bytes] = [index, 0];
    }
    bytes += size;
  }
  if (from < items.length) yield items.slice(from);
}
