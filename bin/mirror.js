#!/usr/bin/env node
import { fileURLToPath } from 'node:url';
import { load } from '../dist/loader/loader.js';

const { main } = load(fileURLToPath(new URL('../dist/cli/main.cjs', import.meta.url)));
const code = await main(process.argv.slice(2));
// Exits only once both streams have drained: pipes are asynchronous on some systems.
process.stdout.write('', () => process.stderr.write('', () => process.exit(code)));
