import { type Command, Option } from 'commander'
import { list } from '../../../xssl/terminal/flags.ts'
import { examples, usageError } from '../../../xssl/terminal/run.ts'
import { addAdminOptions, addCredentialOptions, addLimitOptions } from '../gateway/flags.ts'
import { addClientOptions, addListenerOptions, carrierOption, shortDuration } from '../options.ts'
import type { ProxyFlags } from './flags.ts'

export function registerProxy(program: Command): void {
  const command = program
    .command('proxy')
    .description('take plain HTTP or raw TCP on loopback, and send it on to one server over XTTPS with your identity')
    .argument('[url]', 'the server: http(s)://, ws(s):// or xttps://')
    .addOption(new Option('--upstream <url>', 'the same, spelled as for xttps serve'))
    .option('--tcp', 'carry raw connections, to an xttps serve with a tcp:// upstream')
  addListenerOptions(command, 8080).addOption(
    list('--allow-host <name>', 'also answer to this Host; needed with a --host beyond loopback (repeatable)'),
  )
  addClientOptions(command).addOption(carrierOption())
  addCredentialOptions(command)
  addAdminOptions(command, '/health, /live and /metrics')
  addLimitOptions(command)
    .addOption(
      new Option('--queue-timeout <time>', 'how long a request beyond --max-requests waits before it gets a 503')
        .argParser(shortDuration)
        .default(5000, '5s'),
    )
    .addHelpText(
      'after',
      examples(
        'xttps proxy http://localhost:8787 --identity alice.id.json --trust xssl-ca/root.cert.json',
        'curl http://127.0.0.1:8080/hello',
        'xttps proxy wss://db.example.test --tcp --port 5432 --identity alice.id.json --trust xssl-ca/root.cert.json',
      ),
    )
    .action(async (url: string | undefined, flags: ProxyFlags) => {
      const [server, another] = [url, flags.upstream].filter((each) => each !== undefined)
      if (!server || another) throw usageError('Name one server, as in: xttps proxy http://localhost:8787')
      await (await import('./run.ts')).runProxy(server, flags)
    })
}
