import { checkRange, requireBytes, requireKnown } from './arguments.ts'
import type { Bytes } from './bytes.ts'
import { checkHashcash, searchHashcash } from './pow/hashcash.ts'
import { runSearch, type SolveOptions } from './pow/search.ts'
import { checkSha2bday, difficultyFor, searchSha2bday } from './pow/sha2bday.ts'

export const POW_ALGORITHMS = ['hashcash', 'sha2bday'] as const
export type PowAlgorithm = (typeof POW_ALGORITHMS)[number]
const MAX_POW_BITS = 32

export interface Work {
  algorithm: PowAlgorithm
  /** Solving takes about 2^bits hashes, in either algorithm. From 0 to 32. */
  bits: number
  /** The challenger's fresh value. */
  nonce: Uint8Array
  /** What else the proof is bound to. */
  data: Uint8Array
}

function requireWork({ algorithm, bits, nonce, data }: Work): void {
  requireKnown('proof-of-work algorithm', algorithm, POW_ALGORITHMS)
  checkRange('The difficulty in bits', bits, 0, MAX_POW_BITS)
  requireBytes('nonce', nonce)
  requireBytes('data', data)
}

/**
 * Finds a proof, leaving the event loop alive meanwhile.
 *
 * @example
 * const proof = await solveWork({ algorithm: 'hashcash', bits: 16, nonce, data }, { timeout: 5000 })
 */
export async function solveWork(work: Work, options: SolveOptions = {}): Promise<Bytes> {
  requireWork(work)
  const { algorithm, bits, nonce, data } = work
  const search =
    algorithm === 'hashcash' ? searchHashcash(bits, nonce, data) : searchSha2bday(difficultyFor(bits), nonce, data)
  return runSearch(search, options)
}

/** Whether the proof does the work, at the cost of two or three hashes. Refusing a second use is the caller's job. */
export function checkWork(work: Work, proof: Uint8Array): boolean {
  requireWork(work)
  requireBytes('proof', proof)
  const { algorithm, bits, nonce, data } = work
  if (algorithm === 'hashcash') return checkHashcash(bits, nonce, data, proof)
  return checkSha2bday(difficultyFor(bits), nonce, data, proof)
}
