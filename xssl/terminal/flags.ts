// The kinds of option that both commands are built from.
import { Option } from 'commander'
import { usageError } from './run.ts'
import { commaList, duration, filled, oneOf, port } from './values.ts'

export function text(flags: string, description: string): Option {
  return new Option(flags, description).argParser(filled)
}

export function list(flags: string, description: string): Option {
  return new Option(flags, description).argParser(commaList)
}

export function choice(flags: string, description: string, words: readonly string[]): Option {
  return new Option(flags, description).choices(words).argParser(oneOf(words))
}

export interface AdminFlags {
  adminPort?: number | undefined
  adminHost?: string | undefined
  adminTokenFile?: string | undefined
  stopDelay?: number | undefined
}

export function adminOptions(what: string): Option[] {
  return [
    new Option('--admin-port <port>', `serve ${what} on this port`).argParser(port),
    text('--admin-host <address>', 'open that port to any caller, at this address (default: loopback only)'),
    text('--admin-token-file <file>', "that port's token, for a scraper (default: a new one, which is printed)"),
    new Option(
      '--stop-delay <time>',
      'after SIGINT or SIGTERM, fail /health and serve on for this long (default: 5s with --admin-host, else 0)',
    ).argParser((given) => (/^0s?$/.test(given) ? 0 : duration(given))),
  ]
}

/** A flag that would do nothing is a mistake worth hearing of: whoever typed it expects an effect. */
export function refuseFlags<Flags>(flags: Flags, names: readonly (keyof Flags & string)[], reason: string): void {
  const given = names.find((name) => flags[name] !== undefined)
  if (given) throw usageError(`--${given.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)} ${reason}.`)
}
