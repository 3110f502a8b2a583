// The backend for browsers. All that it asks of the runtime is crypto.getRandomValues.
import { gcm } from '@noble/ciphers/aes.js'
import { chacha20poly1305 } from '@noble/ciphers/chacha.js'
import { ed25519, x25519 } from '@noble/curves/ed25519.js'
import { p256 } from '@noble/curves/nist.js'
import { blake3 } from '@noble/hashes/blake3.js'
import { hmac } from '@noble/hashes/hmac.js'
import { sha256, sha512 } from '@noble/hashes/sha2.js'
import { sha3_256, sha3_512 } from '@noble/hashes/sha3.js'
import { ml_dsa65 } from '@noble/post-quantum/ml-dsa.js'
import { ml_kem768 } from '@noble/post-quantum/ml-kem.js'
import { type Bytes, viewOf } from '../bytes.ts'
import { XttpsError } from '../error.ts'
import { nobleEd25519 } from './noble/ed25519.ts'
import { digestOf, nobleCipher, nobleEcdh, nobleEcdsa, nobleMlDsa, nobleMlKem, nobleX25519 } from './noble/schemes.ts'
import type { Backend, Hasher, PasswordSchemes } from './types.ts'

const HASHES = { sha256, 'sha3-256': sha3_256, 'sha3-512': sha3_512 }
const MAX_RANDOM_CALL = 65_536

function randomBytes(length: number): Bytes {
  const bytes = new Uint8Array(length)
  for (let at = 0; at < length; at += MAX_RANDOM_CALL) crypto.getRandomValues(bytes.subarray(at, at + MAX_RANDOM_CALL))
  return bytes
}

function sha256Word(input: Bytes, offset: number): () => number {
  const fresh = sha256.create()
  const state = sha256.create()
  const output = new Uint8Array(32)
  const words = viewOf(output)
  return () => {
    fresh._cloneInto(state).update(input).digestInto(output)
    return words.getUint32(offset)
  }
}

async function passwordSchemes(): Promise<PasswordSchemes> {
  try {
    return (await import('./noble/passwords.ts')).noblePasswordSchemes
  } catch (cause) {
    const remedy = 'Serve every file that the bundler wrote, or bundle to one file.'
    throw new XttpsError('UNSUPPORTED', `The code for passwords did not load. ${remedy}`, { cause })
  }
}

export const createBlake3 = (dkLen: number): Hasher => blake3.create({ dkLen })

export const backend: Backend = {
  name: 'portable',
  randomBytes,
  release: () => undefined,
  hash: (name, parts) => digestOf(HASHES[name].create(), parts),
  createHash: (name) => HASHES[name].create(),
  sha256Word,
  hmacSha256: (key, parts) => digestOf(hmac.create(sha256, key), parts),
  ciphers: {
    'aes-256-gcm': () => nobleCipher(gcm),
    'chacha20-poly1305': () => nobleCipher(chacha20poly1305),
  },
  signatures: {
    ed25519: () => nobleEd25519(ed25519, sha512),
    'ecdsa-p256': () => nobleEcdsa(p256),
    'ml-dsa-65': () => nobleMlDsa(ml_dsa65),
  },
  x25519: () => nobleX25519(x25519, backend.randomBytes),
  p256: () => nobleEcdh(p256),
  decompressP256: (point) => p256.Point.fromBytes(point).toBytes(false) as Bytes,
  mlKem768: () => nobleMlKem(ml_kem768, backend.randomBytes),
  passwordSchemes,
}
