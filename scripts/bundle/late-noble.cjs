// Loads a noble module when it is first needed. All of them together take longer to load than the rest of the package.
// Each name is spelled out for bundlers. Looked up at run time, it could find the app's own version of the package.
const MODULES = {
  '@noble/ciphers/chacha.js': () => require('@noble/ciphers/chacha.js'),
  '@noble/curves/ed25519.js': () => require('@noble/curves/ed25519.js'),
  '@noble/ed25519': () => require('@noble/ed25519'),
  '@noble/hashes/blake3.js': () => require('@noble/hashes/blake3.js'),
  '@noble/hashes/hmac.js': () => require('@noble/hashes/hmac.js'),
  '@noble/hashes/sha3.js': () => require('@noble/hashes/sha3.js'),
  '@noble/post-quantum/ml-dsa.js': () => require('@noble/post-quantum/ml-dsa.js'),
  '@noble/post-quantum/ml-kem.js': () => require('@noble/post-quantum/ml-kem.js'),
}

exports.loadNoble = (name) => {
  try {
    return MODULES[name]()
  } catch {
    // Jest and Yarn's Plug'n'Play cannot require() an ES module.
    return require('./noble-copy.cjs').loadNoble(name)
  }
}
