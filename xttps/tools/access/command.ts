import type { Command } from 'commander'
import { text } from '../../../xssl/terminal/flags.ts'
import { examples } from '../../../xssl/terminal/run.ts'
import type { AccessFlags } from './flags.ts'

export function registerAccess(program: Command): void {
  const access = program.command('access').description('test an access file, or ask it about one request')
  access
    .command('test')
    .description('check an access file and run its tests; exits 1 if it would not be taken')
    .argument('<file>', 'the access file')
    .option('--json', 'report as JSON')
    .addHelpText('after', examples('xttps access test access.json'))
    .action(async (file: string, flags: AccessFlags) => (await import('./run.ts')).runTests(file, flags))
  access
    .command('explain')
    .description('say which rule allows a request, or what the nearest rules lack; exits 1 if none allows it')
    .argument('<file>', 'the access file')
    .argument('<cert>', "the caller's certificate or identity file")
    .argument('<method>', 'such as GET, or TCP for a raw connection')
    .argument('[path]', 'such as /orders/7')
    .addOption(text('--trust <file>', 'count only the claims that these roots or this policy vouch for'))
    .option('--json', 'report as JSON')
    .addHelpText('after', examples('xttps access explain access.json cart.cert.json GET /orders/7'))
    .action(async (file: string, cert: string, method: string, path: string | undefined, flags: AccessFlags) =>
      (await import('./run.ts')).runExplain(file, cert, `${method} ${path ?? ''}`, flags),
    )
}
