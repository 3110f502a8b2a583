import { backend } from '#backend'
import { checkRange } from './arguments.ts'
import type { Bytes } from './bytes.ts'

const MAX_LENGTH = 2 ** 30

/**
 * Bytes from the runtime's secure generator, in memory of their own.
 *
 * @example
 * const key = randomBytes(32)
 */
export function randomBytes(length: number): Bytes {
  checkRange('The number of random bytes', length, 0, MAX_LENGTH)
  return backend.randomBytes(length)
}
