// The last step of the build. It is a process of its own, since bytecode is valid only under V8's default flags.
import { readdirSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import { bytecodePath, compile } from '../dist/loader/loader.js';

const chunks = readdirSync('dist/cli')
  .filter((name) => name.endsWith('.cjs'))
  .map((name) => resolve('dist/cli', name));

// V8 would compile each function only at its first call.
setFlagsFromString('--no-lazy');
const scripts = chunks.map(compile);
setFlagsFromString('--lazy');
for (const [index, script] of scripts.entries()) writeFileSync(bytecodePath(chunks[index]), script.createCachedData());
