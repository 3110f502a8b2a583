import type { Bytes } from '../bytes.ts'

export type HashName = 'sha256' | 'sha3-256' | 'sha3-512'
export type Pbkdf2Hash = 'sha1' | 'sha256' | 'sha512'
/** Bytes that count as their concatenation. A backend joins them in whichever way is cheapest for it. */
export type Parts = readonly Uint8Array[]

export interface Hasher {
  update(data: Uint8Array): unknown
  digest(): Bytes
}

export interface Cipher {
  seal(nonce: Uint8Array, aad: Parts, plaintext: Uint8Array): { ciphertext: Bytes; tag: Bytes }
  open(nonce: Uint8Array, aad: Parts, sealed: Uint8Array): Bytes
}
export type CipherScheme = (key: Uint8Array) => Cipher

export interface SigningKey {
  publicKey: Bytes
  sign(message: Uint8Array): Bytes
}

export interface SignatureScheme {
  keyPair(seed: Bytes): SigningKey
  verify(publicKey: Uint8Array, message: Uint8Array, signature: Uint8Array): boolean
  isValidKey(publicKey: Uint8Array): boolean
}

export interface AgreementKey {
  publicKey: Bytes
  agree(peer: Uint8Array): Bytes
}
/** Without a secret, the key is a fresh random one. */
export type AgreementScheme = (secret?: Bytes) => AgreementKey

export interface KemKey {
  publicKey: Bytes
  decapsulate(ciphertext: Uint8Array): Bytes
}

export interface Kem {
  generate(): KemKey
  encapsulate(publicKey: Uint8Array): { ciphertext: Bytes; secret: Bytes }
}

export interface ScryptCost {
  N: number
  r: number
  p: number
}

export interface PasswordSchemes {
  scrypt(password: Uint8Array, salt: Uint8Array, cost: ScryptCost, length: number): Promise<Bytes>
  pbkdf2(hash: Pbkdf2Hash, password: Uint8Array, salt: Uint8Array, rounds: number, length: number): Promise<Bytes>
  /** AES-CBC on whole blocks, for encrypted PKCS#8 alone. */
  aesCbc(direction: 'encrypt' | 'decrypt', key: Uint8Array, iv: Uint8Array, data: Uint8Array): Bytes
}

/**
 * Raw primitives. The layer above checks lengths, adds tags and turns whatever is thrown here into an XttpsError.
 * Schemes sit behind functions, so that none is probed or loaded before its first use.
 */
export interface Backend {
  readonly name: 'native' | 'portable'
  randomBytes(length: number): Bytes
  /** Frees the buffer at once, where that pays. */
  release(buffer: ArrayBuffer): void
  hash(name: HashName, parts: Parts): Bytes
  createHash(name: HashName): Hasher
  /** For a solver's inner loop: a function that gives the big-endian word at `offset` in the input's current SHA-256. */
  sha256Word(input: Bytes, offset: number): () => number
  hmacSha256(key: Uint8Array, parts: Parts): Bytes
  readonly ciphers: Readonly<Record<'aes-256-gcm' | 'chacha20-poly1305', () => CipherScheme>>
  readonly signatures: Readonly<Record<'ed25519' | 'ecdsa-p256' | 'ml-dsa-65', () => SignatureScheme>>
  x25519(): AgreementScheme
  p256(): (scalar: Bytes) => AgreementKey
  decompressP256(point: Uint8Array): Bytes
  mlKem768(): Kem
  /** Asynchronous, so that a page fetches them only if it meets a password. */
  passwordSchemes(): Promise<PasswordSchemes>
}

/** The calls into a native library that take small inputs. */
export interface Calls<Key> extends Pick<Backend, 'randomBytes' | 'hash'> {
  /** Joins the parts for one call, which must neither keep them nor lend others. */
  lend<Result>(parts: Parts, use: (joined: Uint8Array) => Result): Result
  /** A copy of a cipher's key, in the form in which it is held. */
  keep(key: Uint8Array): Key | Uint8Array
}

/** What `#backend` exports. A bundler keeps all of an object or none, so BLAKE3, which no protocol uses, stands apart. */
export interface BackendModule {
  readonly backend: Backend
  createBlake3(length: number): Hasher
}
