import { expect } from 'vitest';
import { MIRROR, Run } from '../support/cli.js';
import { test } from '../support/fixture.js';
import { fill } from '../support/writer.js';

const dist = (path) => JSON.stringify(new URL(`../../dist/${path}`, import.meta.url).href);

async function isRejected(...nodeFlags) {
  const script = `import { fileURLToPath } from 'node:url';
    import { compile } from ${dist('loader/loader.js')};
    console.log(compile(fileURLToPath(${dist('cli/main.cjs')})).cachedDataRejected);`;
  const args = [...nodeFlags, '--input-type=module', '--eval', script];
  return (await new Run(args, { command: [process.execPath] }).exit(0)).stdout.trim();
}

test("V8 takes the build's bytecode, and the command works where it does not", async ({
  source,
  mirror,
  expectExact,
}) => {
  expect([await isRejected(), await isRejected('--no-opt')]).toEqual(['false', 'true']);
  await fill(source.collection('shop.orders'), 10);
  await mirror('--once', { command: [MIRROR[0], '--no-opt', MIRROR[1]] });
  await expectExact();
});
