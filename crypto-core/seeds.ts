import { requireBytes } from './arguments.ts'
import type { Bytes } from './bytes.ts'
import { XttpsError } from './error.ts'

/** Every private key here is 32 bytes: a seed, or for P-256 the scalar itself. */
export const SEED_LENGTH = 32

// Secrets live beside their key objects and not in them, so no logger, serialiser or spread can reach one.
const seeds = /* @__PURE__ */ new WeakMap<object, Bytes>()

export function copySeed(seed: Uint8Array): Bytes {
  requireBytes('seed', seed, SEED_LENGTH)
  return new Uint8Array(seed)
}

export function withSeed<Key extends object>(key: Key, seed: Bytes): Key {
  seeds.set(key, seed)
  return Object.freeze(key)
}

export function seedOf(key: object): Bytes {
  const seed = seeds.get(key)
  if (seed) return seed
  throw new XttpsError('KEY_INVALID', 'This is not a private key that was generated or imported here, or it is a copy.')
}
