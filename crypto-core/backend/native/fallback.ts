import { XttpsError } from '../../error.ts'
import { once } from '../../once.ts'
import loaders from './noble-modules.cts'

interface NobleModules {
  '@noble/ciphers/chacha.js': typeof import('@noble/ciphers/chacha.js')
  '@noble/curves/ed25519.js': typeof import('@noble/curves/ed25519.js')
  '@noble/ed25519': typeof import('@noble/ed25519')
  '@noble/hashes/blake3.js': typeof import('@noble/hashes/blake3.js')
  '@noble/hashes/hmac.js': typeof import('@noble/hashes/hmac.js')
  '@noble/hashes/sha3.js': typeof import('@noble/hashes/sha3.js')
  '@noble/post-quantum/ml-dsa.js': typeof import('@noble/post-quantum/ml-dsa.js')
  '@noble/post-quantum/ml-kem.js': typeof import('@noble/post-quantum/ml-kem.js')
}
type Loaders = { [Name in keyof NobleModules]: () => NobleModules[Name] }

/** Loads a noble module when it is first needed. Loading them all would double the running time of a command. */
export function loadNoble<Name extends keyof NobleModules>(name: Name): NobleModules[Name] {
  try {
    return (loaders as unknown as Loaders)[name]()
  } catch (cause) {
    const remedy = 'Use Node 20.19, 22.12 or later, and have the package installed or bundled.'
    throw new XttpsError('UNSUPPORTED', `This algorithm needs ${name}, which did not load. ${remedy}`, { cause })
  }
}

/** Chooses on first use: the runtime's own scheme if `probe` can run it, and otherwise the fallback. */
export function detect<Scheme>(
  native: Scheme,
  probe: (scheme: Scheme) => unknown,
  fallback: () => Scheme,
): () => Scheme {
  return once(() => {
    try {
      probe(native)
      return native
    } catch {
      return fallback()
    }
  })
}
