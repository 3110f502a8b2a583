// Ordinary imports, which every loader and bundler follows. The commands and Node's chunks swap this file for
// one that loads late.
import * as chacha from '@noble/ciphers/chacha.js'
import * as curves from '@noble/curves/ed25519.js'
import * as ed25519 from '@noble/ed25519'
import * as blake3 from '@noble/hashes/blake3.js'
import * as hmac from '@noble/hashes/hmac.js'
import * as sha3 from '@noble/hashes/sha3.js'
import * as mlDsa from '@noble/post-quantum/ml-dsa.js'
import * as mlKem from '@noble/post-quantum/ml-kem.js'

const MODULES = {
  '@noble/ciphers/chacha.js': chacha,
  '@noble/curves/ed25519.js': curves,
  '@noble/ed25519': ed25519,
  '@noble/hashes/blake3.js': blake3,
  '@noble/hashes/hmac.js': hmac,
  '@noble/hashes/sha3.js': sha3,
  '@noble/post-quantum/ml-dsa.js': mlDsa,
  '@noble/post-quantum/ml-kem.js': mlKem,
}

export function loadNoble<Name extends keyof typeof MODULES>(name: Name): (typeof MODULES)[Name] {
  return MODULES[name]
}
