// The options that every command which speaks XTTPS shares.

import { Argument, type Command, Option } from 'commander'
import { GROUPS, type Group } from '../../crypto-core/key-exchange.ts'
import { isFileContent } from '../../xssl/json/pasted.ts'
import { secretIn } from '../../xssl/json/secrets.ts'
import { choice, text } from '../../xssl/terminal/flags.ts'
import { type PasswordOptions, passwordOption } from '../../xssl/terminal/password.ts'
import { takesSecrets } from '../../xssl/terminal/secrets.ts'
import { duration, port, repeated } from '../../xssl/terminal/values.ts'
import type { ClientOptions } from '../client/options.ts'

export interface EndpointFlags extends PasswordOptions {
  identity?: string | undefined
  trust?: string | undefined
  path?: string
  crl?: string[]
  softFail?: boolean
  revocationState?: string
  keylog?: string
}

export interface ClientFlags extends EndpointFlags {
  group?: Group
}

export interface ListenerFlags {
  host: string
  port: number
  grace: number
  json?: boolean
  quiet?: boolean
}

/** The variable may hold the file's content. The flag may not, since every user of a machine can read it. */
function fileOption(flags: string, description: string, variable: string): Option {
  const option = new Option(flags, `${description}; the variable may also hold its text, or that in base64`)
  return takesSecrets(option.env(variable), ({ value, inVariable }) => inVariable && isFileContent(value))
}

/** A token may stand in a path or query. As a host, it would be sent to the name server. */
export function urlArgument(name: string, description: string): Argument {
  // Base64 has slashes too, so a host without a scheme shows by a dot, by a port, or by its lower case.
  const hostOf = (url: string): string =>
    url.replace(/^(\w+:\/\/[^/?#@]*|[\w[-]*[.:][\w.:\]-]*|[a-z\d_-]+)[/?#].*/s, '$1')
  return takesSecrets(new Argument(name, description), ({ value }) => !secretIn(hostOf(value)))
}

export function addEndpointOptions(command: Command): Command {
  return command
    .optionsGroup('XTTPS:')
    .addOption(fileOption('--identity <file>', 'who this side is: a NAME.id.json', 'XTTPS_IDENTITY'))
    .addOption(fileOption('--trust <file>', 'whom to accept: roots or a trust policy', 'XTTPS_TRUST'))
    .addOption(passwordOption("read the identity's password from a file"))
    .addOption(text('--path <path>', "the tunnel's path (default: /.well-known/xttps)"))
    .option('--crl <file>', 'also use an exported revocation list (repeatable)', repeated)
    .option('--soft-fail', 'accept a peer whose revocation cannot be checked')
    .addOption(text('--revocation-state <file>', 'remember revocations in a file, through restarts'))
    .addOption(text('--keylog <file>', 'append session secrets to a file, for xttps inspect'))
}

export function addClientOptions(command: Command): Command {
  return addEndpointOptions(command).addOption(
    choice('--group <name>', `the key exchange (default: ${GROUPS[0]})`, GROUPS),
  )
}

export interface CarrierFlags {
  carrier?: ClientOptions['carrier']
}

export function carrierOption(): Option {
  const description = 'for http(s):// URLs; auto takes the WebSocket where it works (default: http)'
  return choice('--carrier <name>', description, ['http', 'websocket', 'auto'])
}

export function addListenerOptions(command: Command, defaultPort: number): Command {
  return command
    .addOption(text('--host <address>', 'the address to listen on').default('127.0.0.1'))
    .option('--port <port>', 'the port to listen on; 0 picks a free one', port, defaultPort)
    .addOption(
      new Option('--grace <time>', 'how long running requests may take after SIGINT or SIGTERM')
        .argParser(shortDuration)
        .default(10_000, '10s'),
    )
    .option('--json', 'log each event as a line of JSON')
    .option('--quiet', 'log sessions and failures, but not every request')
}

/** A socket's own timeout overflows at 24 days, and nothing here is worth waiting that long for. */
export const MAX_WAIT = 20 * 86_400_000

export function shortDuration(text: string): number {
  return Math.min(duration(text), MAX_WAIT)
}
