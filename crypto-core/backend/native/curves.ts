import crypto from 'node:crypto'
import { type Bytes, plainView } from '../../bytes.ts'
import { toBase64Url } from '../../encoding.ts'
import { loadNoble } from '../load-noble.ts'
import { isInPrimeSubgroup } from '../noble/ed25519.ts'
import type { AgreementKey, AgreementScheme, SignatureScheme } from '../types.ts'
import { curveKeyPair, curvePublicKey, generateKeyPair, publicFromJwk } from './key-objects.ts'

const ed25519Key = (bytes: Uint8Array): crypto.KeyObject => curvePublicKey('Ed25519', bytes)

export const ed25519: SignatureScheme = {
  keyPair(seed) {
    const { privateKey, publicKey } = curveKeyPair('Ed25519', seed)
    return { publicKey, sign: (message) => plainView(crypto.sign(null, message, privateKey)) }
  },
  verify: (publicKey, message, signature) => crypto.verify(null, message, ed25519Key(publicKey), signature),
  // OpenSSL has no subgroup check to offer.
  isValidKey: (publicKey) => isInPrimeSubgroup(loadNoble('@noble/ed25519'), publicKey),
}

export const x25519: AgreementScheme = (secret) => {
  const { privateKey, publicKey } = secret ? curveKeyPair('X25519', secret) : generateKeyPair('x25519', 'x')
  return {
    publicKey,
    agree: (peer) => plainView(crypto.diffieHellman({ privateKey, publicKey: curvePublicKey('X25519', peer) })),
  }
}

const P256 = 'prime256v1'

function p256Pair(scalar: Bytes): crypto.ECDH {
  const pair = crypto.createECDH(P256)
  pair.setPrivateKey(scalar)
  return pair
}

function p256Jwk(uncompressed: Uint8Array): crypto.JsonWebKey {
  const [x, y] = [uncompressed.subarray(1, 33), uncompressed.subarray(33)].map(toBase64Url)
  return { kty: 'EC', crv: 'P-256', x, y }
}

export function decompressP256(point: Uint8Array): Bytes {
  return plainView(crypto.ECDH.convertKey(point, P256, undefined, undefined, 'uncompressed') as Buffer)
}

const p256Key = (point: Uint8Array): crypto.KeyObject => publicFromJwk(p256Jwk(decompressP256(point)))

export const ecdsaP256: SignatureScheme = {
  keyPair(scalar) {
    const pair = p256Pair(scalar)
    const jwk = { ...p256Jwk(pair.getPublicKey()), d: toBase64Url(scalar) }
    const key = crypto.createPrivateKey({ key: jwk, format: 'jwk' })
    return {
      publicKey: plainView(pair.getPublicKey(null, 'compressed')),
      sign: (message) => plainView(crypto.sign('sha256', message, { key, dsaEncoding: 'ieee-p1363' })),
    }
  },
  verify: (publicKey, message, signature) =>
    crypto.verify('sha256', message, { key: p256Key(publicKey), dsaEncoding: 'ieee-p1363' }, signature),
  isValidKey(publicKey) {
    try {
      // P-256 has prime order, so a point that decompresses is in the group.
      p256Key(publicKey)
      return true
    } catch {
      return false
    }
  },
}

export function ecdhP256(scalar: Bytes): AgreementKey {
  const pair = p256Pair(scalar)
  return { publicKey: plainView(pair.getPublicKey()), agree: (peer) => plainView(pair.computeSecret(peer)) }
}
