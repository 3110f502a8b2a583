// The options that `serve` and `proxy` share.
import { type Command, InvalidArgumentError, Option } from 'commander'
import { type AdminFlags, adminOptions, text } from '../../../xssl/terminal/flags.ts'
import { integer } from '../../../xssl/terminal/values.ts'
import { type EndpointFlags, type ListenerFlags, shortDuration } from '../options.ts'

export interface LimitFlags {
  maxRequests: number
  maxHead?: number | undefined
  maxMemory?: number | undefined
  handshakeTimeout?: number | undefined
  keepAliveTimeout?: number | undefined
}

export interface CredentialFlags extends EndpointFlags {
  renew?: boolean | undefined
  oidcTokenFile?: string | undefined
  provider?: string | undefined
  caUrl?: string | undefined
  signer?: string | undefined
}

export interface GatewayFlags extends CredentialFlags, ListenerFlags, AdminFlags, LimitFlags {}

const KIB = 1024
const UNITS: Readonly<Record<string, number>> = { k: KIB, m: KIB ** 2, g: KIB ** 3 }

/** Parses `64KiB`, or `512Mi` as Kubernetes spells it, to bytes. */
function size(min: string, max: string): (text: string) => number {
  const bytesOf = (text: string): number => {
    const [, amount, unit = ''] = /^(\d{1,7}) ?([kmg])ib?$/.exec(text.trim().toLowerCase()) ?? []
    return Number(amount) * Number(UNITS[unit])
  }
  return (text) => {
    if (bytesOf(text) >= bytesOf(min) && bytesOf(text) <= bytesOf(max)) return bytesOf(text)
    throw new InvalidArgumentError(`Give a size from ${min} to ${max}, in KiB, MiB or GiB.`)
  }
}

export function addCredentialOptions(command: Command): Command {
  return command
    .optionsGroup('Its own certificate:')
    .option('--renew', "renew the identity's file in time, and have the trust file follow the authority's roots")
    .addOption(
      text('--oidc-token-file <file>', 'sign on with the ID token in this file, and keep the key in memory').conflicts([
        'identity',
        'passwordFile',
      ]),
    )
    .addOption(text('--provider <name>', 'with that: the rule to be judged by (default: the first that admits it)'))
    .addOption(text('--ca-url <url>', "where to renew or sign on (default: the authority's published URL)"))
    .addOption(
      text(
        '--signer <file>',
        'use the key in hardware that this file names; --identity is then a NAME.cert.json',
      ).conflicts('passwordFile'),
    )
}

export function addAdminOptions(command: Command, what: string): Command {
  command.optionsGroup('Probes and metrics:')
  for (const option of adminOptions(what)) command.addOption(option)
  return command
}

export function addLimitOptions(command: Command): Command {
  return command
    .optionsGroup('Limits:')
    .addOption(
      new Option('--max-requests <count>', 'requests at once in a session; as many WebSockets or raw connections')
        .argParser(integer(1, 65_536))
        .default(1024),
    )
    .option('--max-head <size>', 'the first line and headers of a request or a response', size('1KiB', '60KiB'))
    .option('--max-memory <size>', 'what peers can make it hold (default: half of the heap)', size('1MiB', '1024GiB'))
    .option('--handshake-timeout <time>', 'for each step of a handshake (default: 10s)', shortDuration)
    .option('--keep-alive-timeout <time>', 'how long an idle HTTP connection stays open (default: 5s)', shortDuration)
}
