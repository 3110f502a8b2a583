import { checkNames } from '../../crypto-core/arguments.ts'
import { utf8 } from '../../crypto-core/bytes.ts'
import { sha256 } from '../../crypto-core/digest.ts'
import { toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { randomBytes } from '../../crypto-core/random.ts'
import { keyFromSeed } from '../../crypto-core/signature.ts'
import { fingerprint } from '../../xssl/certificate/certificate.ts'
import { encodeKey, identityHash } from '../../xssl/certificate/keys.ts'
import { normalizeDigest, normalizeSubject } from '../../xssl/certificate/names.ts'
import { type Claims, extensionsOf } from '../../xssl/certificate/sign.ts'
import { formatTime } from '../../xssl/certificate/time.ts'
import type { Certificate } from '../../xssl/certificate/types.ts'
import { ASSUMED } from '../hono/peer.ts'
import type { Session } from '../hono/session.ts'
import type { Peer } from '../transport/endpoint.ts'

export interface TestPeer extends Omit<Claims, 'usage'> {
  /** For routes that know a peer by its key. By default, one subject always has the same. */
  identityHash?: string
  /** For rules that name an `issuer`: its identity hash. By default the `root`. */
  issuer?: string
  /** For rules that name a `root`: its identity hash. */
  root?: string
}

const HOUR = 3_600_000

function digestIn(claims: TestPeer, member: 'identityHash' | 'issuer' | 'root'): string | undefined {
  const given = claims[member]
  if (given === undefined || given === null) return undefined
  const digest = normalizeDigest(String(given))
  if (!digest) throw new XttpsError('INVALID_ARGUMENT', `asPeer's \`${member}\` must be 64 hex digits.`)
  return digest
}

/** Its certificate is unsigned, and no validation made it, so it counts for nothing outside the request. */
function peerFrom(claims: TestPeer, now: number): Peer {
  const subject = normalizeSubject(claims.subject)
  const { publicKey } = keyFromSeed('ed25519', sha256(utf8(subject)))
  const key = digestIn(claims, 'identityHash') ?? identityHash(publicKey)
  const issuers = [...new Set([digestIn(claims, 'issuer') ?? [], digestIn(claims, 'root') ?? []].flat())]
  const { roles = [], dns = [], ip = [], metadata = {} } = extensionsOf(claims)
  if (Object(metadata) !== metadata || Array.isArray(metadata)) {
    throw new XttpsError('INVALID_ARGUMENT', "asPeer's `metadata` must be an object.")
  }
  const serial = key.slice(0, 32)
  const leaf: Certificate = {
    version: 1,
    serial,
    subject,
    issuer: subject,
    valid_from: formatTime(now),
    valid_to: formatTime(now + HOUR),
    public_key: encodeKey(publicKey),
    identity_hash: key,
    extensions: { usage: ['client'], roles, dns, ip, metadata },
    issuer_bind: { identity_hash: issuers[0] ?? key, algorithm: publicKey.algorithm },
    signature: '',
  }
  const granted = { subject, serial, roles, dns, ip, metadata, publicKey, identityHash: key }
  const path = { chain: [leaf], root: leaf, issuers, fingerprint: fingerprint(leaf) }
  return Object.freeze({ ...granted, ...path }) as unknown as Peer
}

/**
 * An `env` with which `app.request` runs protected routes as this peer. Calls that share one share a session.
 *
 * @example
 * await app.request('/users/7', { method: 'DELETE' }, asPeer({ subject: 'ann', roles: ['admin'] }))
 */
export function asPeer(claims: TestPeer): object {
  if (typeof claims?.subject !== 'string') {
    throw new XttpsError('INVALID_ARGUMENT', "asPeer takes a peer such as { subject: 'ann', roles: ['admin'] }.")
  }
  checkNames('asPeer', claims, ['subject', 'roles', 'dns', 'ip', 'metadata', 'identityHash', 'issuer', 'root'])
  const now = Date.now()
  const data = new Map<string, string | undefined>()
  const session: Session = {
    id: toHex(randomBytes(16)),
    packetId: toHex(randomBytes(32)),
    token: toHex(randomBytes(32)),
    carrier: 'http',
    peer: peerFrom(claims, now),
    createdAt: now,
    lastUsedAt: now,
    timestamp: now,
    validUntil: now + HOUR,
    get(name) {
      const json = data.get(name)
      return json === undefined ? undefined : JSON.parse(json)
    },
    set: async (name, value) => void data.set(name, JSON.stringify(value)),
    delete: async (name) => void data.delete(name),
  }
  return { [ASSUMED]: session }
}
