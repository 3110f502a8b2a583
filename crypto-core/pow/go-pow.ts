// The text forms of go-pow: a request is `sha2bday-<difficulty>-<nonce>`; nonce and proof are unpadded base64.
import { checkRange, requireBytes } from '../arguments.ts'
import type { Bytes } from '../bytes.ts'
import { fromBase64, toBase64 } from '../encoding.ts'
import { XttpsError } from '../error.ts'
import { runSearch, type SolveOptions } from './search.ts'
import { checkSha2bday, MAX_DIFFICULTY, searchSha2bday } from './sha2bday.ts'

const MAX_NONCE_LENGTH = 768
const REQUEST = /^sha2bday-(\d{1,2})-([A-Za-z0-9+/]{0,1024})$/
const PROOF = /^[A-Za-z0-9+/]{32}$/

function parse(request: string): { difficulty: number; nonce: Bytes } {
  const [, difficulty, nonce] = REQUEST.exec(request) ?? []
  if (nonce === undefined || Number(difficulty) > MAX_DIFFICULTY) {
    throw new XttpsError('MALFORMED', 'A request must read sha2bday-<difficulty up to 64>-<nonce in unpadded base64>.')
  }
  return { difficulty: Number(difficulty), nonce: fromBase64(nonce.padEnd(Math.ceil(nonce.length / 4) * 4, '=')) }
}

/**
 * A request that go-pow can solve. The difficulty is go-pow's own: the work is about 2^(2/3 of it).
 *
 * @example
 * const request = createPowRequest(20, randomBytes(16))
 * checkPowRequest(request, data, await solvePowRequest(request, data)) // true
 */
export function createPowRequest(difficulty: number, nonce: Uint8Array): string {
  checkRange('The difficulty', difficulty, 0, MAX_DIFFICULTY)
  requireBytes('nonce', nonce)
  checkRange('The length of the nonce', nonce.length, 0, MAX_NONCE_LENGTH)
  return `sha2bday-${difficulty}-${toBase64(nonce).replaceAll('=', '')}`
}

/** Solves a go-pow request, bound to `data`. */
export async function solvePowRequest(request: string, data: Uint8Array, options: SolveOptions = {}): Promise<string> {
  const { difficulty, nonce } = parse(request)
  requireBytes('data', data)
  return toBase64(await runSearch(searchSha2bday(difficulty, nonce, data), options))
}

/** Whether the proof answers the request. A malformed proof gives false, and a malformed request throws. */
export function checkPowRequest(request: string, data: Uint8Array, proof: string): boolean {
  const { difficulty, nonce } = parse(request)
  requireBytes('data', data)
  return PROOF.test(proof) && checkSha2bday(difficulty, nonce, data, fromBase64(proof))
}
