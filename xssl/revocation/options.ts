import { checkNames, checkOption } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { parseTime } from '../certificate/time.ts'
import { wallClock } from '../runtime/clock.ts'
import { checkList, readList } from './documents/list.ts'
import { type Network, Registry } from './knowledge/registry.ts'
import type { Scope } from './knowledge/standing.ts'
import { type RevocationState, StateWriter } from './knowledge/state-writer.ts'
import { REQUEST_TIMEOUT } from './limits.ts'

export interface RevocationOptions {
  /** Accept a certificate that lacks fresh evidence. A known revocation is refused all the same. */
  softFail?: boolean | undefined
  /** The greatest age of evidence in milliseconds, from 1,000. By default a list counts until its `next_update`. */
  maxStale?: number | undefined
  /** Reaches the service in place of the built-in client, which on Node follows the proxy variables. */
  fetch?: typeof fetch | undefined
  /** How long the service may stay silent in a request. The default is 5,000 ms. */
  timeout?: number | undefined
  /** The contents of exported lists, such as an offline root's. */
  lists?: readonly (string | Uint8Array)[] | undefined
  /** `follow` events (the default), fetch only `on-use`, or rely on `lists` and staples with `none`. */
  network?: Network | undefined
  /** Whether to share lists and connections with this process's other verifiers. The default is true. */
  shared?: boolean | undefined
  /** Keeps revocations and list numbers through restarts, as `revocationStateFile` does. By default nothing is kept. */
  state?: RevocationState | undefined
}

/** A scope as its verifier holds it. */
export interface OwnScope extends Scope {
  readonly shared: boolean
}

const isBoolean = (value: unknown): boolean => typeof value === 'boolean'
const isFile = (value: unknown): boolean => typeof value === 'string' || value instanceof Uint8Array
const isState = (value: unknown): boolean =>
  ['read', 'update'].every((method) => typeof Reflect.get(Object(value), method) === 'function')

const RULES: Readonly<Record<keyof RevocationOptions, readonly [string, (value: unknown) => boolean]>> = {
  softFail: ['true or false', isBoolean],
  maxStale: ['milliseconds, 1000 or more', (value) => typeof value === 'number' && value >= 1000],
  fetch: ['a function', (value) => typeof value === 'function'],
  timeout: ['milliseconds, from 1 to 60000', (value) => typeof value === 'number' && value >= 1 && value <= 60_000],
  lists: ['an array of strings or bytes', (value) => Array.isArray(value) && value.every(isFile)],
  network: ['"follow", "on-use" or "none"', (value) => value === 'follow' || value === 'on-use' || value === 'none'],
  shared: ['true or false', isBoolean],
  state: ['a store, such as revocationStateFile(path) from xttps/node', isState],
}

/** A mistyped option is refused, because ignoring `maxstale` would be a weaker policy than was meant. */
function checkOptions(options: RevocationOptions): void {
  checkNames('revocation', options, Object.keys(RULES))
  for (const [name, value] of Object.entries(options)) {
    const [expected, accepts] = RULES[name as keyof RevocationOptions]
    checkOption(`The revocation option ${name}`, value === undefined || accepts(value), expected)
  }
}

export function scopeOf(options: RevocationOptions): OwnScope {
  checkOptions(options)
  const { softFail = false, maxStale = Infinity, fetch, timeout = REQUEST_TIMEOUT, network = 'follow' } = options
  // Without a network, a verdict should follow from the lists that were given and from no others.
  const shared = options.shared ?? (network !== 'none' && !options.state)
  if (shared && options.state) {
    throw new XttpsError('INVALID_ARGUMENT', 'A verifier with a revocation state shares no lists. Leave `shared` out.')
  }
  const registry = shared ? Registry.shared({ fetch, timeout }, network) : new Registry({ fetch, timeout }, network)
  const stateWriter = options.state && new StateWriter(registry, options.state, network !== 'none')
  for (const input of options.lists ?? []) {
    const list = readList(input)
    // An old file is no evidence any more, yet what it revokes stays revoked. On workerd the clock reads 0 at start-up.
    const signedAt = parseTime(list.this_update)
    const checked = checkList(list, signedAt)
    registry.open(list.issuer).acceptList(checked, wallClock() || signedAt)
  }
  return { registry, softFail, maxStale, shared, stateWriter, closed: false }
}
