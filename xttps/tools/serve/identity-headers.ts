// Tells the upstream who is calling, in headers that only this side can set.
import { folded } from '../../../xssl/http/header-names.ts'
import type { Session } from '../../hono/session.ts'
import type { Pairs } from '../../node/headers.ts'
import type { Peer } from '../../transport/endpoint.ts'

/**
 * Matched against folded names: ours, those in which other proxies state a caller's address or certificate, and
 * `Proxy`, which CGI turns into HTTP_PROXY.
 */
const RESERVED = [
  /^x-peer(-|$)/,
  /^x-(session-(id|token)|timestamp|nonce|cert-hash)$/,
  /^(x-)?(forwarded|ssl-client|client-cert|remote-user)(-|$)/,
  /^(x-real-ip|proxy)$/,
]

export function isReserved(name: string): boolean {
  const seen = folded(name).replace(/^-|-$/g, '')
  return RESERVED.some((pattern) => pattern.test(seen))
}

/** Percent-encoded UTF-8, so that no two texts share a spelling and a comma always separates. */
function encode(text: string): string {
  return text.replace(/[^\w.~@:/*-]/gu, (character) =>
    Buffer.from(character).toString('hex').toUpperCase().replace(/../g, '%$&'),
  )
}

function peerHeaders(peer: Peer): Pairs {
  const list = (texts: readonly string[]): string => texts.map(encode).join(',')
  const metadata = Object.keys(peer.metadata).length > 0 ? encode(JSON.stringify(peer.metadata)) : ''
  const headers: Pairs = [
    ['x-peer-subject', encode(peer.subject)],
    ['x-peer-roles', list(peer.roles)],
    ['x-peer-dns', list(peer.dns)],
    ['x-peer-ip', list(peer.ip)],
    ['x-peer-metadata', metadata],
    ['x-peer-serial', peer.serial],
    ['x-peer-fingerprint', peer.fingerprint],
    ['x-peer-identity-hash', peer.identityHash],
    ['x-peer-root', peer.root.identity_hash],
    ['x-cert-hash', peer.fingerprint],
  ]
  return headers.filter(([, value]) => value !== '')
}

/** The session's headers are those of `sessionHeaders()`. A client without a certificate gets no `X-Peer-*`. */
export function identityHeaders({ id, timestamp, packetId, token, peer }: Session): Pairs {
  return [
    ['x-session-id', id],
    ['x-timestamp', String(timestamp)],
    ['x-nonce', packetId],
    ['x-session-token', token],
    ...(peer ? peerHeaders(peer) : []),
  ]
}
