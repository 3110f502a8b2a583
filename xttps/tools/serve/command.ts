import { type Command, Option } from 'commander'
import { choice, list, text } from '../../../xssl/terminal/flags.ts'
import { examples } from '../../../xssl/terminal/run.ts'
import { takesSecrets } from '../../../xssl/terminal/secrets.ts'
import { integer, port } from '../../../xssl/terminal/values.ts'
import { addAdminOptions, addCredentialOptions, addLimitOptions } from '../gateway/flags.ts'
import { addEndpointOptions, addListenerOptions, shortDuration } from '../options.ts'
import type { ServeFlags } from './flags.ts'

function addStoreOptions(command: Command): Command {
  const store = text('--store <url>', 'share sessions through this redis:// or rediss:// server').env('XTTPS_STORE')
  return (
    command
      .optionsGroup('Several instances:')
      // Every user of a machine can read a flag, so only the variable may hold a password.
      .addOption(takesSecrets(store, ({ kind, inVariable }) => inVariable && kind === 'a URL with a password'))
      .addOption(text('--store-secret-file <file>', 'what seals them: `openssl rand -base64 32`, the same everywhere'))
      .addOption(text('--store-password-file <file>', "Redis's password"))
      .addOption(text('--store-prefix <name>', "begins the names of this service's keys (default: xttps)"))
      .option('--store-ephemeral', 'your word that this Redis has neither replicas nor persistence')
  )
}

export function registerServe(program: Command): void {
  const command = program
    .command('serve')
    .description(
      "put XTTPS in front of an HTTP service, which gets the peer's identity in X-Peer-* headers, or any TCP service",
    )
    .requiredOption(
      '--upstream <url>',
      'the service, http(s)://, unix:PATH or tcp://; nothing else should be able to reach it',
    )
    .addOption(
      new Option('--upstream-timeout <time>', 'how long it may stay silent before its response begins')
        .argParser(shortDuration)
        .default(60_000, '60s'),
    )
    .option('--preserve-host', "send the host that the client dialled as Host, in place of the upstream's")
  addListenerOptions(command, 8787).option('--tcp-port <port>', 'also serve xttps:// URLs on this port', port)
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
  addCredentialOptions(command)
  addStoreOptions(command)
  addAdminOptions(command, 'a page of who is connected, /health, /live and /metrics')
  addLimitOptions(command)
    .option('--max-sessions <count>', 'all sessions (default: 100000)', integer(1, 1e8))
    .option('--max-sessions-per-identity <count>', 'the sessions of one key (default: 10000)', integer(1, 1e8))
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
