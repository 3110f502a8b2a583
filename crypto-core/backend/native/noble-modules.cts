// CommonJS, because a literal require() is the one synchronous, late import that bundlers follow.
module.exports = {
  '@noble/ciphers/chacha.js': () => require('@noble/ciphers/chacha.js'),
  '@noble/curves/ed25519.js': () => require('@noble/curves/ed25519.js'),
  '@noble/ed25519': () => require('@noble/ed25519'),
  '@noble/hashes/blake3.js': () => require('@noble/hashes/blake3.js'),
  '@noble/hashes/hmac.js': () => require('@noble/hashes/hmac.js'),
  '@noble/hashes/sha3.js': () => require('@noble/hashes/sha3.js'),
  '@noble/post-quantum/ml-dsa.js': () => require('@noble/post-quantum/ml-dsa.js'),
  '@noble/post-quantum/ml-kem.js': () => require('@noble/post-quantum/ml-kem.js'),
}
