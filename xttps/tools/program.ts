import type { Command } from 'commander'
import { createProgram, examples } from '../../xssl/terminal/run.ts'
import { registerAccess } from './access/command.ts'
import { registerBench } from './bench.ts'
import { registerTest } from './checkup/command.ts'
import { registerFetch } from './fetch/command.ts'
import { registerInspect } from './inspect/command.ts'
import { registerProxy } from './proxy/command.ts'
import { registerServe } from './serve/command.ts'
import { registerVault } from './vault/command.ts'

export function xttpsProgram(): Command {
  const program = createProgram('xttps', 'Call, serve, inspect and test XTTPS.').addHelpText(
    'after',
    examples(
      'xttps serve --upstream http://127.0.0.1:8000 --identity api.id.json --trust xssl-ca/root.cert.json',
      'xttps fetch http://localhost:8787/hello --identity alice.id.json --trust xssl-ca/root.cert.json',
      'xttps test',
    ),
  )

  registerFetch(program)
  registerServe(program)
  registerProxy(program)
  registerAccess(program)
  registerInspect(program)
  registerTest(program)
  registerBench(program)
  registerVault(program)
  return program
}
