#!/usr/bin/env node
import { main } from '../dist/cli/main.js';

const code = await main(process.argv.slice(2));
// Exits only once both streams have drained: pipes are asynchronous on some systems.
process.stdout.write('', () => process.stderr.write('', () => process.exit(code)));
