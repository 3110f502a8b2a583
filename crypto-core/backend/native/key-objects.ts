import crypto, { type KeyObject } from 'node:crypto'
import type { Bytes } from '../../bytes.ts'
import { fromBase64Url, toBase64Url } from '../../encoding.ts'
import { encodePrivateKeyInfo } from '../../key-files/structures.ts'

type Curve = 'Ed25519' | 'X25519'

const MAX_CACHED_KEYS = 1024

/** Keeps the most recently imported public keys, since the same issuers and peers sign again and again. */
export function cachingImports(importKey: (bytes: Uint8Array) => KeyObject): (bytes: Uint8Array) => KeyObject {
  const cache = new Map<string, KeyObject>()
  return (bytes) => {
    const name = toBase64Url(bytes)
    let key = cache.get(name)
    if (key) return key
    key = importKey(bytes)
    if (cache.size >= MAX_CACHED_KEYS) cache.delete(cache.keys().next().value as string)
    cache.set(name, key)
    return key
  }
}

export function publicFromJwk(key: crypto.JsonWebKey): KeyObject {
  return crypto.createPublicKey({ key, format: 'jwk' })
}

export function privateFromDer(der: Bytes): KeyObject {
  return crypto.createPrivateKey({ key: Buffer.from(der.buffer), format: 'der', type: 'pkcs8' })
}

export function publicFromDer(der: Bytes): KeyObject {
  return crypto.createPublicKey({ key: Buffer.from(der.buffer), format: 'der', type: 'spki' })
}

export function curvePublicKey(crv: Curve, bytes: Uint8Array): KeyObject {
  return publicFromJwk({ kty: 'OKP', crv, x: toBase64Url(bytes) })
}

let jwkNeedsPublicHalf = false

function curvePrivateKey(crv: Curve, secret: Bytes): KeyObject {
  // JWK skips OpenSSL's decoders, which cost ten times the arithmetic. Node computes `x` itself; a runtime that
  // insists on being told gets PKCS#8.
  if (!jwkNeedsPublicHalf) {
    try {
      return crypto.createPrivateKey({ key: { kty: 'OKP', crv, d: toBase64Url(secret), x: '' }, format: 'jwk' })
    } catch {
      jwkNeedsPublicHalf = true
    }
  }
  return privateFromDer(encodePrivateKeyInfo(crv === 'X25519' ? 'x25519' : 'ed25519', secret))
}

export function curveKeyPair(crv: Curve, secret: Bytes): { privateKey: KeyObject; publicKey: Bytes } {
  const privateKey = curvePrivateKey(crv, secret)
  const { x } = crypto.createPublicKey(privateKey).export({ format: 'jwk' })
  return { privateKey, publicKey: fromBase64Url(x as string) }
}
