// The backend for runtimes with node:crypto. What differs between them is probed, and noble fills the gaps.

import crypto from 'node:crypto'
import { type Bytes, plainView } from '../bytes.ts'
import { fastOr } from '../fast-paths.ts'
import { once } from '../once.ts'
import { earlyRelease } from './fast/release.ts'
import { loadNoble } from './load-noble.ts'
import { nativeCipher } from './native/cipher.ts'
import { decompressP256, ecdhP256, ecdsaP256, ed25519, x25519 } from './native/curves.ts'
import { detect } from './native/fallback.ts'
import { mlDsa65, mlKem768ByDer, mlKem768ByJwk } from './native/post-quantum.ts'
import { aesCbc, createHash, hash, hmacSha256, randomBytes, sha256Word } from './native/symmetric.ts'
import { digestOf, nobleCipher, nobleMlDsa, nobleMlKem, nobleX25519 } from './noble/schemes.ts'
import type { Backend, Hasher, HashName, Kem, PasswordSchemes } from './types.ts'

/** A ceiling for OpenSSL, above the limit that callers have already applied. */
const SCRYPT_MEMORY = 2 ** 30

const probeInput = (length: number): Bytes => new Uint8Array(length).fill(9)

function derived(start: (done: (error: Error | null, key: Buffer) => void) => void): Promise<Bytes> {
  return new Promise((resolve, reject) => start((error, key) => (error ? reject(error) : resolve(plainView(key)))))
}

type Hashes = Pick<Backend, 'hash' | 'createHash'>

function nobleSha3(): Hashes {
  const { sha3_256, sha3_512 } = loadNoble('@noble/hashes/sha3.js')
  const create = (name: HashName): Hasher => (name === 'sha3-256' ? sha3_256 : sha3_512).create()
  return { createHash: create, hash: (name, parts) => digestOf(create(name), parts) }
}

const nobleKem = (): Kem => nobleMlKem(loadNoble('@noble/post-quantum/ml-kem.js').ml_kem768, randomBytes)

function probeKem(native: Kem): void {
  const key = native.generate()
  key.decapsulate(native.encapsulate(key.publicKey).ciphertext)
}

const sha3 = detect<Hashes>({ hash, createHash }, (native) => native.hash('sha3-256', []), nobleSha3)
const blake3 = once(() => loadNoble('@noble/hashes/blake3.js').blake3)

export const createBlake3 = (dkLen: number): Hasher => blake3().create({ dkLen })

const passwordSchemes: PasswordSchemes = {
  scrypt: (password, salt, { N, r, p }, length) =>
    derived((done) => crypto.scrypt(password, salt, length, { N, r, p, maxmem: SCRYPT_MEMORY }, done)),
  pbkdf2: (name, password, salt, rounds, length) =>
    derived((done) => crypto.pbkdf2(password, salt, rounds, length, name, done)),
  aesCbc,
}

const release = fastOr<Backend['release']>('release', () => undefined, earlyRelease)

export const backend: Backend = {
  name: 'native',
  randomBytes,
  release: (buffer) => release()(buffer),
  hash: (name, parts) => (name === 'sha256' ? hash(name, parts) : sha3().hash(name, parts)),
  createHash: (name) => (name === 'sha256' ? createHash(name) : sha3().createHash(name)),
  sha256Word,
  hmacSha256,
  ciphers: {
    'aes-256-gcm': once(() => nativeCipher('aes-256-gcm')),
    'chacha20-poly1305': detect(
      nativeCipher('chacha20-poly1305'),
      (native) => native(probeInput(32)).seal(probeInput(12), [], probeInput(1)),
      () => nobleCipher(loadNoble('@noble/ciphers/chacha.js').chacha20poly1305),
    ),
  },
  signatures: {
    ed25519: () => ed25519,
    'ecdsa-p256': () => ecdsaP256,
    'ml-dsa-65': detect(
      mlDsa65,
      (native) => native.keyPair(probeInput(32)).sign(probeInput(1)),
      () => nobleMlDsa(loadNoble('@noble/post-quantum/ml-dsa.js').ml_dsa65),
    ),
  },
  x25519: detect(
    x25519,
    (native) => native().agree(probeInput(32)),
    () => nobleX25519(loadNoble('@noble/curves/ed25519.js').x25519, randomBytes),
  ),
  p256: () => ecdhP256,
  decompressP256,
  mlKem768: detect(mlKem768ByJwk, probeKem, detect(mlKem768ByDer, probeKem, nobleKem)),
  passwordSchemes: async () => passwordSchemes,
}
