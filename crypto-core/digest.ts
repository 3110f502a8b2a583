import { backend, createBlake3 } from '#backend'
import type { Context } from '../contexts/index.ts'
import { type ContextOptions, checkNames, checkRange, requireBytes, requireKnown, tagOf } from './arguments.ts'
import type { Hasher } from './backend/types.ts'
import type { Bytes } from './bytes.ts'
import { XttpsError } from './error.ts'

export const DIGEST_ALGORITHMS = ['sha3-256', 'sha3-512', 'blake3'] as const
export type DigestAlgorithm = (typeof DIGEST_ALGORITHMS)[number]

export interface DigestOptions extends ContextOptions {
  /** Bytes of output. Only BLAKE3 has a choice, and gives 32 by default. */
  length?: number | undefined
}

/** A digest in progress. `digest` ends it. */
export interface Digest {
  update(data: Uint8Array): Digest
  digest(): Bytes
}

const MAX_BLAKE3_LENGTH = 2 ** 30

function outputLength(algorithm: DigestAlgorithm, options: DigestOptions): number {
  checkNames('A digest', options, ['context', 'length'])
  const asked = options.length
  requireKnown('digest algorithm', algorithm, DIGEST_ALGORITHMS)
  const usual = algorithm === 'sha3-512' ? 64 : 32
  if (asked === undefined || asked === usual) return usual
  if (algorithm !== 'blake3') {
    throw new XttpsError('INVALID_ARGUMENT', `${algorithm} gives ${usual} bytes. Use blake3 for another length.`)
  }
  checkRange('The digest length', asked, 1, MAX_BLAKE3_LENGTH)
  return asked
}

/**
 * The digest of the context's tag and the data.
 *
 * @example
 * toHex(digest('sha3-256', bytes, { context: 'APP:message' }))
 */
export function digest(algorithm: DigestAlgorithm, data: Uint8Array, options: DigestOptions = {}): Bytes {
  if (algorithm === 'blake3') return createDigest(algorithm, options).update(data).digest()
  outputLength(algorithm, options)
  requireBytes('data', data)
  return backend.hash(algorithm, [tagOf(options.context), data])
}

/**
 * `digest` for data that arrives in pieces.
 *
 * @example
 * const hash = createDigest('blake3')
 * for await (const chunk of file) hash.update(chunk)
 * toHex(hash.digest())
 */
export function createDigest(algorithm: DigestAlgorithm, options: DigestOptions = {}): Digest {
  const length = outputLength(algorithm, options)
  const hasher = algorithm === 'blake3' ? createBlake3(length) : backend.createHash(algorithm)
  let ended = false
  function running(): Hasher {
    if (ended) throw new XttpsError('INVALID_ARGUMENT', 'The digest has ended. Start another with createDigest.')
    return hasher
  }
  const stream: Digest = {
    update(data: Uint8Array): Digest {
      requireBytes('data', data)
      running().update(data)
      return stream
    },
    digest(): Bytes {
      const result = running().digest()
      ended = true
      return result
    },
  }
  return stream.update(tagOf(options.context))
}

/** `digest` for the protocols' own bytes. Naming the algorithm here lets a bundler leave BLAKE3 out. */
export function sha3_256(data: Uint8Array, context: Context): Bytes {
  return backend.hash('sha3-256', [tagOf(context), data])
}

export function sha3_512(data: Uint8Array, context: Context): Bytes {
  return backend.hash('sha3-512', [tagOf(context), data])
}

/** Plain SHA-256 with no tag, for constructions that a standard fixes: transcripts, Merkle trees, proofs of work. */
export function sha256(...parts: readonly Uint8Array[]): Bytes {
  return backend.hash('sha256', parts)
}

/** `sha256` for data that arrives in pieces. */
export function createSha256(): Hasher {
  return backend.createHash('sha256')
}
