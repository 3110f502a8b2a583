import type { Context, MiddlewareHandler } from 'hono'
import { HTTPException } from 'hono/http-exception'
import { checkNames } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { normalizeDigest } from '../../xssl/certificate/names.ts'
import { quote } from '../../xssl/json/text.ts'
import { boundToContext } from '../../xssl/runtime/request-scope.ts'
import { clauseOf, EXACT, type PeerRule } from '../access/peer-rule.ts'
import { TUNNEL, type Tunnelled } from '../server/dispatch.ts'
import { forbidden, type Rule } from '../server/passed-rules.ts'
import { problem } from '../server/problem.ts'
import type { Peer } from '../transport/endpoint.ts'
import { remoteAddressOf } from './outer-context.ts'
import { rewound } from './rewound-context.ts'

/** The key under which `asPeer` puts a session in `env`. No other module writes it, and no message can hold a symbol. */
export const ASSUMED: unique symbol = Symbol('xttps/testing')

/** The session that a unit test has made up. A request that did come through the tunnel has its own. */
export function assumedOf<Session extends { peer: Peer | undefined }>(c: Context): Session | undefined {
  return tunnelOf(c) ? undefined : c.env?.[ASSUMED]
}

export function tunnelOf(c: Context): Tunnelled | undefined {
  return c.env?.[TUNNEL]
}

export function refuse(status: 400 | 401 | 403, error: XttpsError): never {
  throw new HTTPException(status, { res: problem(status, error), message: error.message, cause: error })
}

/** The request's tunnel. Throws a 401 for a plain request. */
export function requireTunnel(c: Context): Tunnelled {
  return tunnelOf(c) ?? refuse(401, new XttpsError('PEER_REQUIRED', 'This route needs an XTTPS session.'))
}

/**
 * The authenticated client. Throws a 401 where there is none.
 *
 * @example
 * app.get('/hello', (c) => c.json({ hello: getPeer(c).subject }))
 */
export function getPeer(c: Context): Peer {
  const { peer } = assumedOf(c) ?? requireTunnel(c).exchange
  return peer ?? refuse(401, new XttpsError('PEER_REQUIRED', 'This route needs a client certificate.'))
}

type Predicate = (peer: Peer, c: Context) => boolean | Promise<boolean>

function readEntry(name: string, entry: string): string {
  const text = name === 'issuer' || name === 'root' ? normalizeDigest(entry) : entry.normalize('NFC')
  if (text !== undefined) return text
  throw new XttpsError(
    'INVALID_ARGUMENT',
    `requirePeer's \`${name}\` is ${quote(entry)}. Give the identity hash that \`xssl inspect\` shows: any issuer could take a name.`,
  )
}

function unreadable(): XttpsError {
  const rule = "requirePeer takes one rule such as { role: 'admin' }, or a function."
  return new XttpsError('INVALID_ARGUMENT', `${rule} To admit every peer, call it with no argument.`)
}

/** Whether it inherits nothing but what every object does, in any realm. */
function isLiteral(value: object): boolean {
  const prototype = Object.getPrototypeOf(value)
  return prototype === null || Object.hasOwn(prototype, 'isPrototypeOf')
}

/** The getters and values that a rule inherits from its classes. */
function inheritedNames(rule: object): string[] {
  if (isLiteral(rule)) return []
  const prototype = Object.getPrototypeOf(rule)
  const members = Object.entries(Object.getOwnPropertyDescriptors(prototype))
  const names = members.filter(([, { value }]) => typeof value !== 'function').map(([name]) => name)
  return [...names, ...inheritedNames(prototype)]
}

function compile(rule: PeerRule): (peer: Peer) => boolean {
  checkNames('requirePeer', rule, Object.keys(EXACT))
  // Getters and inherited members count too. An instance that has none of ours may have a mistyped one.
  const names = Object.keys(EXACT).filter((name) => name in rule)
  if (names.length === 0 && !isLiteral(rule)) throw unreadable()
  const inherited = inheritedNames(rule)
  if (inherited.some((name) => names.includes(name))) {
    checkNames('requirePeer', Object.fromEntries(inherited.map((name) => [name, true])), Object.keys(EXACT))
  }
  const clauses = names.map((name) => {
    const wanted: unknown[] = [Reflect.get(rule, name)].flat()
    // An unset variable must not turn a rule into one that everybody passes.
    if (!wanted.every((entry) => typeof entry === 'string')) {
      throw new XttpsError('INVALID_ARGUMENT', `requirePeer's \`${name}\` must be a string or a list of strings.`)
    }
    const texts = wanted.map((entry) => readEntry(name, entry))
    return clauseOf(name as keyof PeerRule, texts, EXACT)
  })
  return (peer) => clauses.every(({ holds }) => holds(peer))
}

/** Only no argument, or `{}`, admits every peer. `undefined` is more likely an unset variable. */
function readRule(given: readonly (PeerRule | Predicate | undefined)[]): Predicate {
  const [rule] = given.length === 0 ? [{}] : given
  if (given.length > 1 || !rule || (typeof rule !== 'function' && typeof rule !== 'object')) throw unreadable()
  return typeof rule === 'function' ? (rule as Predicate) : compile(rule)
}

/** Hono's way to refuse is to throw, so that is a no and not a failure. */
function unlessRefusal(cause: unknown): false {
  if (cause instanceof HTTPException && (cause.status === 401 || cause.status === 403)) return false
  throw cause
}

function noteForbidden(c: Context): void {
  const tunnel = tunnelOf(c)
  if (!tunnel?.server.observers.length) return
  const { session, head } = tunnel.exchange
  // The query is left out, since it often holds secrets.
  const request = `${head.method} ${quote(head.path.replace(/\?.*/s, ''))}`
  const error = new XttpsError('PEER_FORBIDDEN', `${quote(getPeer(c).subject)} is not allowed to ${request}.`)
  const caller = { carrier: session.carrier, remoteAddress: remoteAddressOf(c) }
  for (const observe of tunnel.server.observers) observe(error, caller)
}

/**
 * Lets only matching peers through: 401 without a peer, 403 for one that does not match. The rule stays with
 * the request: it is asked again if a trust changes the peer's claims, and the request ends unless it still holds.
 *
 * @example
 * app.delete('/users/:id', requirePeer({ role: 'admin' }), (c) => c.body(null, 204))
 * app.use('/lab/*', requirePeer((peer) => peer.metadata.team === 'lab'))
 */
export function requirePeer(
  rule?: PeerRule | ((peer: Peer, c: Context) => boolean | Promise<boolean>),
): MiddlewareHandler
export function requirePeer(...given: (PeerRule | Predicate | undefined)[]): MiddlewareHandler {
  const allows = readRule(given)
  const holds = async (peer: Peer | undefined, c: Context): Promise<boolean> => {
    const isAllowed = peer !== undefined && (await allows(peer, c)) === true
    if (!isAllowed) noteForbidden(c)
    return isAllowed
  }
  return async (c, next) => {
    const peer = getPeer(c)
    const { routeIndex } = c.req
    if (!(await holds(peer, c))) refuse(403, forbidden())
    const tunnel = tunnelOf(c)
    if (tunnel) {
      const again: Rule = (now) => holds(now, rewound(c, routeIndex)).catch(unlessRefusal)
      tunnel.exchange.passed(typeof given[0] === 'function' ? boundToContext(again) : again, peer)
      if (!(await tunnel.exchange.mayGoOn(tunnel.server.settings.limits.handshakeTimeout))) refuse(403, forbidden())
    }
    await next()
  }
}
