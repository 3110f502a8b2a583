import { cbc } from '@noble/ciphers/aes.js'
import { sha1 } from '@noble/hashes/legacy.js'
import { pbkdf2Async } from '@noble/hashes/pbkdf2.js'
import { scryptAsync } from '@noble/hashes/scrypt.js'
import { sha256, sha512 } from '@noble/hashes/sha2.js'
import type { PasswordSchemes } from '../types.ts'

const HASHES = { sha1, sha256, sha512 }

export const noblePasswordSchemes: PasswordSchemes = {
  scrypt: (password, salt, { N, r, p }, dkLen) => scryptAsync(password, salt, { N, r, p, dkLen }),
  pbkdf2: (hash, password, salt, c, dkLen) => pbkdf2Async(HASHES[hash], password, salt, { c, dkLen }),
  aesCbc: (direction, key, iv, data) => cbc(key, iv, { disablePadding: true })[direction](data),
}
