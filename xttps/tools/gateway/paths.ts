// Maps paths and redirects between the two sides of a gateway. Paths are joined as text, never resolved as URLs.
import { XttpsError } from '../../../crypto-core/error.ts'
import { ambiguityInTarget, pathOf } from '../../../xssl/http/ambiguity.ts'
import { usageError } from '../../../xssl/terminal/run.ts'
import type { Pairs } from '../../node/headers.ts'

/** The path of the URL that a gateway forwards to, without its last slash. */
export function prefixOf(url: URL): string {
  if (url.search || url.hash || url.username || url.password) {
    throw usageError('The URL to forward to may have a path, but no query, fragment or credentials.')
  }
  return url.pathname.replace(/(?<!\/)\/+$/, '')
}

/** A request line has no fragment, and only ASCII. Node gives each other byte as one character. */
function sendable(target: string): string {
  return target
    .replace(/#.*/s, '')
    .replace(/[^!-~]/g, (byte) => `%${Buffer.from(byte, 'latin1').toString('hex').toUpperCase()}`)
}

/**
 * Whatever the target is, the result lies under the prefix. It keeps its spelling, which a signature may cover, unless
 * its path must be resolved to stay there.
 */
export function pathUnder(prefix: string, target: string): string {
  const sent = sendable(target)
  if (!prefix) return sent
  const path = pathOf(sent)
  // The prefix is the operator's own, so a plain segment stands in for it.
  const isAmbiguous = (rest: string): boolean => ambiguityInTarget(`/prefix${rest}`) !== undefined
  const resolved = isAmbiguous(path) ? new URL(`http://gateway${path}`).pathname : path
  if (isAmbiguous(resolved)) {
    throw new XttpsError('INVALID_ARGUMENT', 'The path hides a "." or "..", which could lead out of what is served.')
  }
  return prefix + resolved + sent.slice(path.length)
}

export interface Mapping {
  /** The origins by which the far side may know itself. */
  origins: readonly string[]
  prefix: string
  /** The origin that the caller knows. */
  outside: string
}

function relocate(location: string, { origins, prefix, outside }: Mapping): string {
  const origin = origins.find((each) => each === /^[^/?#]*\/\/[^/?#]*/.exec(location)?.[0].toLowerCase())
  if (!origin && !/^\/(?![/\\])/.test(location)) return location
  const path = location.slice(origin?.length ?? 0)
  if (!path.startsWith(prefix) || !/^(?:$|[/?#])/.test(path.slice(prefix.length))) return location
  const rest = path.slice(prefix.length)
  return !origin && /^\/(?![/\\])/.test(rest) ? rest : outside + rest
}

/** A quoted parameter of a link, which may hold anything, or the link's target. */
const LINK_PART = /"(?:[^"\\]|\\.)*"?|<([^<>]*)>/g

/** Turns redirects and links to the far side into ones through this gateway, which is the caller's only way there. */
export function withLocations(headers: Pairs, mapping: Mapping): Pairs {
  const link = (part: string, target?: string): string => (target ? `<${relocate(target, mapping)}>` : part)
  return headers.map(([name, value]) => {
    if (name === 'link') return [name, value.replace(LINK_PART, link)]
    return [name, name === 'location' || name === 'content-location' ? relocate(value, mapping) : value]
  })
}
