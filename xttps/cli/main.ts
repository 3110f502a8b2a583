#!/usr/bin/env node
import { createProgram, examples, runProgram } from '../../xssl/cli/kit/run.ts'
import { registerBench } from './bench.ts'
import { registerInspect } from './inspect.ts'
import { registerVault } from './vault.ts'

const program = createProgram('xttps', 'Call, serve, inspect and test XTTPS.').addHelpText(
  'after',
  examples('xttps inspect --pcap session.pcap'),
)

registerInspect(program)
registerBench(program)
registerVault(program)

void runProgram(program)
