// The option `outerHeaders`: headers that routes get from the proxy's request, and never from the peer.

import { checkOption } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { mayHaveLostHeaders, type NodeRequest } from '../../xssl/http/ambiguity.ts'
import { folded } from '../../xssl/http/header-names.ts'
import { HEADER_NAME, type HeaderList } from '../protocol/wire/heads.ts'
import { problem } from './problem.ts'

export const MAX_OUTER_HEADERS = 32

/** These frame the inner request, or carry what the session has authenticated. A proxy has no say in them. */
const NOT_A_PROXYS =
  /^(?:host|connection|keep-alive|upgrade|te|trailer|expect|transfer-encoding|content-.*|x-(?:peer|session)-.*|x-(?:cert-hash|nonce|timestamp))$/

export function readOuterHeaderNames(given: readonly string[] = []): readonly string[] {
  const isList =
    Array.isArray(given) && given.length <= MAX_OUTER_HEADERS && given.every((name) => typeof name === 'string')
  checkOption('`outerHeaders`', isList, `a list of at most ${MAX_OUTER_HEADERS} names, such as ['x-forwarded-for']`)
  const names = given.map((name) => name.trim().toLowerCase())
  for (const name of names) {
    const what = `The outer header ${JSON.stringify(name)}`
    checkOption(what, HEADER_NAME.test(name), "a header's name")
    checkOption(what, !NOT_A_PROXYS.test(folded(name)), "left out, since it describes the request's body, host or peer")
  }
  return [...new Set(names)]
}

function outerValues(names: readonly string[], outer: Request | undefined): [name: string, value: string][] {
  return names.flatMap((name) => {
    const value = outer?.headers.get(name)
    return typeof value === 'string' ? [[name, value]] : []
  })
}

/** The peer's headers without those of these names, and with the outer request's in their place, if there is one. */
export function withOuterHeaders(inner: HeaderList, names: readonly string[], outer: Request | undefined): string[] {
  const dropped = names.map(folded)
  const headers: string[] = []
  for (let at = 0; at < inner.length; at += 2) {
    const name = inner[at] as string
    if (!dropped.includes(folded(name))) headers.push(name, inner[at + 1] as string)
  }
  return [...headers, ...outerValues(names, outer).flat()]
}

/** The same, for a request that has been built already. */
export function replaceHeaders(headers: Headers, names: readonly string[], outer: Request | undefined): void {
  const dropped = names.map(folded)
  for (const name of [...headers.keys()]) if (dropped.includes(folded(name))) headers.delete(name)
  for (const [name, value] of outerValues(names, outer)) headers.set(name, value)
}

/** A proxy adds its headers last. If Node has dropped those, the ones that are left may be the caller's own. */
export function refuseLostHeaders(env: object): Response | undefined {
  const { incoming } = env as { incoming?: Partial<NodeRequest> }
  if (!incoming?.rawHeaders || !mayHaveLostHeaders(incoming as NodeRequest)) return undefined
  return problem(400, new XttpsError('LIMIT_EXCEEDED', 'The request that carries the tunnel has too many headers.'))
}
