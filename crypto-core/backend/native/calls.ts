// How small inputs reach node:crypto.
import crypto from 'node:crypto'
import { type Bytes, concat } from '../../bytes.ts'
import { fastOr } from '../../fast-paths.ts'
import { shortCalls } from '../fast/short-calls.ts'
import type { Calls, Parts } from '../types.ts'

export function digestOf(hasher: crypto.Hash | crypto.Hmac, parts: Parts): Bytes {
  for (const part of parts) hasher.update(part)
  return new Uint8Array(hasher.digest())
}

export const plainCalls: Calls<crypto.KeyObject> = {
  randomBytes: (length) => crypto.randomFillSync(new Uint8Array(length)),
  hash: (name, parts) => digestOf(crypto.createHash(name), parts),
  lend: (parts, use) => use(concat(...parts)),
  keep: (key) => crypto.createSecretKey(key),
}

export const calls = fastOr('short-calls', plainCalls, () => shortCalls(plainCalls))
