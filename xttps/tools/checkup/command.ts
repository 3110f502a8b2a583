import type { Command } from 'commander'
import { text } from '../../../xssl/terminal/flags.ts'
import { examples } from '../../../xssl/terminal/run.ts'
import { addClientOptions, urlArgument } from '../options.ts'
import type { TestFlags } from './flags.ts'

export function registerTest(program: Command): void {
  const command = program
    .command('test')
    .description('check a server of your own, and say what to fix; with no URL, check this installation')
    .addArgument(urlArgument('[url]', 'a protected route, which gets a few HEAD requests and one plain GET'))
    .addOption(text('--ca <dir>', 'issue short-lived certificates from this authority, to test expiry and revocation'))
    .addOption(text('--expired <file>', 'without --ca: an expired identity that the server must refuse'))
    .addOption(text('--revoked <file>', 'without --ca: a revoked identity that the server must refuse'))
    .option('--strict', 'also exit 1 for a warning, or for anything that could not be checked')
    .option('--json', 'report as JSON')
  addClientOptions(command)
    .addHelpText(
      'after',
      examples(
        'xttps test',
        'xttps test http://localhost:8787/hello --identity alice.id.json --trust xssl-ca/root.cert.json',
        'xttps test http://localhost:8787/hello --ca xssl-ca',
      ),
    )
    .action(async (url: string | undefined, flags: TestFlags) => (await import('./run.ts')).runTest(url, flags))
}
