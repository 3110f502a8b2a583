import { type Command, Option } from 'commander'
import { adminOptions, choice, list, text } from '../../../xssl/terminal/flags.ts'
import { examples } from '../../../xssl/terminal/run.ts'
import { port } from '../../../xssl/terminal/values.ts'
import { addEndpointOptions, addListenerOptions, shortDuration } from '../options.ts'
import type { ServeFlags } from './flags.ts'

export function registerServe(program: Command): void {
  const command = program
    .command('serve')
    .description(
      "put XTTPS in front of an HTTP service, which gets the peer's identity in X-Peer-* headers, or any TCP service",
    )
    .requiredOption('--upstream <url>', 'the service, http(s):// or tcp://; nothing else should be able to reach it')
    .addOption(
      new Option('--upstream-timeout <time>', 'how long it may stay silent before its response begins')
        .argParser(shortDuration)
        .default(60_000, '60s'),
    )
    .option('--preserve-host', "send the host that the client dialled as Host, in place of the upstream's")
  addListenerOptions(command, 8787).option('--tcp-port <port>', 'also serve xttps:// URLs on this port', port)
  for (const option of adminOptions('a page of who is connected, /health and /metrics')) command.addOption(option)
  addEndpointOptions(command)
    .addOption(
      choice('--client-auth <mode>', 'whether clients need a certificate', ['required', 'optional']).default(
        'required',
      ),
    )
    .addOption(text('--access <file>', 'who may call what; the file is followed as it changes'))
    .addOption(
      list('--outer-header <name>', "pass this header on from the proxy's request, not the peer's (repeatable)"),
    )
    .addOption(list('--allow-role <role>', 'forward only for peers with one of these roles (repeatable)'))
    .addOption(list('--origin <origin>', 'accept only clients that dialled one of these origins (repeatable)'))
    .addOption(list('--cors <origin>', 'let XTTPS clients in pages of this origin connect (repeatable)'))
    .addHelpText(
      'after',
      examples(
        'python3 -m http.server 8000 --bind 127.0.0.1',
        'xttps serve --upstream http://127.0.0.1:8000 --identity api.id.json --trust xssl-ca/root.cert.json',
        'xttps serve --upstream tcp://127.0.0.1:5432 --allow-role dba --identity db.id.json --trust xssl-ca/root.cert.json',
      ),
    )
    .action(async (flags: ServeFlags) => (await import('./run.ts')).runServe(flags))
}
