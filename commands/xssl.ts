#!/usr/bin/env node
import { xsslProgram } from '../xssl/cli/program.ts'
import { runProgram } from '../xssl/terminal/run.ts'

// XTTPS is loaded only for `--remote` and `serve --identity`.
void runProgram(
  xsslProgram({
    connect: async (url, options) => (await import('./transport.ts')).serviceClient(url, options),
    accept: async (settings) => (await import('./transport.ts')).operatorEndpoint(settings),
  }),
)
