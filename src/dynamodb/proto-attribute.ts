/** The SDK drops an attribute named `__proto__` from what it reads, without a word. These put it back from the raw answer. */
import type { Readable } from 'node:stream';
import { attributeOf, isObject } from './wire-item.js';

const NAME = '__proto__';

type Handler<Input, Output> = (input: Input) => Promise<Output>;

const bodies = new WeakMap<object, string>();

/** A middleware for below the SDK's parser. */
export const keepBody =
  <Input, Output extends { response: unknown }>(next: Handler<Input, Output>): Handler<Input, Output> =>
  async (input) => {
    const result = await next(input);
    const response = result.response as { body: Readable | Buffer };
    const body = Buffer.concat(await (response.body as Readable).toArray());
    if (body.includes(`"${NAME}"`)) bodies.set(response, body.toString());
    response.body = body;
    return result;
  };

/** A middleware for above it. */
export const restoreProto =
  <Input, Output extends { response: unknown; output?: unknown }>(
    next: Handler<Input, Output>,
  ): Handler<Input, Output> =>
  async (input) => {
    const result = await next(input);
    const body = bodies.get(result.response as object);
    if (body) graft(JSON.parse(body), result.output);
    return result;
  };

function graft(raw: unknown, parsed: unknown): void {
  if (Array.isArray(raw) && Array.isArray(parsed))
    for (const [index, member] of raw.entries()) graft(member, parsed[index]);
  if (!isObject(raw) || !isObject(parsed)) return;
  for (const [name, value] of Object.entries(raw)) {
    if (name !== NAME) graft(value, parsed[name]);
    else Object.defineProperty(parsed, name, { value: attributeOf(value, name), enumerable: true, configurable: true });
  }
}
