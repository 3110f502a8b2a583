import { backend } from '#backend'
import type { Pbkdf2Hash, ScryptCost } from './backend/types.ts'
import { type Bytes, utf8 } from './bytes.ts'
import { XttpsError } from './error.ts'

// Costs come from files, so they are bounded before any work: at most 256 MiB, and some seconds.
const MAX_SCRYPT_MEMORY = 256 * 1024 * 1024
const MAX_SCRYPT_WORK = 2 ** 24
const MAX_PBKDF2_ROUNDS = 10_000_000
const MAX_SCRYPT_LANES = 1024

function tooCostly(kdf: string): XttpsError {
  const remedy = 'If the file is genuine, encrypt it again with a lower cost.'
  return new XttpsError('LIMIT_EXCEEDED', `The file asks for more ${kdf} work or memory than is allowed. ${remedy}`)
}

/** An empty password is nearly always an unset variable, and would protect nothing. */
export function requireNewPassword(password: string): void {
  if (typeof password !== 'string' || password === '') {
    throw new XttpsError('INVALID_ARGUMENT', 'The password must be text, and not empty.')
  }
}

export function checkScryptCost({ N, r, p }: ScryptCost): void {
  if (128 * N * r > MAX_SCRYPT_MEMORY || N * r * p > MAX_SCRYPT_WORK || r * p > MAX_SCRYPT_LANES)
    throw tooCostly('scrypt')
  // RFC 7914 section 2.
  if (!(N >= 2 && (N & (N - 1)) === 0 && r >= 1 && p >= 1 && N < 2 ** (16 * r))) {
    throw new XttpsError('MALFORMED', 'The scrypt parameters are not valid, so the file is damaged.')
  }
}

export async function scrypt(password: string, salt: Uint8Array, cost: ScryptCost, length: number): Promise<Bytes> {
  checkScryptCost(cost)
  return (await backend.passwordSchemes()).scrypt(utf8(password), salt, cost, length)
}

export async function pbkdf2(
  password: string,
  salt: Uint8Array,
  { hash, rounds }: { hash: Pbkdf2Hash; rounds: number },
  length: number,
): Promise<Bytes> {
  if (rounds > MAX_PBKDF2_ROUNDS) throw tooCostly('PBKDF2')
  if (rounds < 1) throw new XttpsError('MALFORMED', 'The PBKDF2 round count is zero, so the file is damaged.')
  return (await backend.passwordSchemes()).pbkdf2(hash, utf8(password), salt, rounds, length)
}
