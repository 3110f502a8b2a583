// The code is the one secret that sender and receiver share. The relay never sees it.
import { scryptSync } from 'node:crypto'
import { XttpsError } from 'xttps'
import { equalBytes, hmacSha256, randomBytes, toHex } from 'xttps/crypto'

/** Crockford's base 32, which has no letters that look like digits. */
const ALPHABET = '0123456789ABCDEFGHJKMNPQRSTVWXYZ'
const LENGTH = 12

export interface Secret {
  /** Where the two meet. It is all that the relay is told. */
  slot: string
  key: Uint8Array
}

export function createCode(): string {
  const letters = Array.from(randomBytes(LENGTH), (byte) => ALPHABET[byte % ALPHABET.length]).join('')
  return letters.replace(/(.{4})(?!$)/g, '$1-')
}

/** The relay could test guesses against the slot. With 60 bits, at one scrypt each, it runs out of time. */
export function secretOf(typed: string): Secret {
  const code = typed
    .toUpperCase()
    .replace(/[\s\p{Pd}]/gu, '')
    .replace(/[IL]/g, '1')
    .replace(/O/g, '0')
  if (code.length !== LENGTH || [...code].some((letter) => !ALPHABET.includes(letter))) {
    throw new XttpsError('INVALID_ARGUMENT', `A code has ${LENGTH} letters and digits, like 7K3M-9QXD-2HFT.`)
  }
  const stretched = scryptSync(code, 'xttps-files code 1', 48, { N: 2 ** 14, r: 8, p: 1 })
  return { slot: toHex(stretched.subarray(0, 16)), key: stretched.subarray(16) }
}

/** Shows that one knows the code. It holds for one role in the one session that `token` names, and nowhere else. */
export function prove({ key }: Secret, role: 'sender' | 'receiver', token: string): string {
  return toHex(hmacSha256(key, Buffer.from(`${role} ${token}`)))
}

export function checkProof(proof: string, expected: string, subject: string): void {
  if (equalBytes(Buffer.from(proof), Buffer.from(expected))) return
  throw new XttpsError('HANDSHAKE_FAILED', `"${subject}" does not know the code. The relay may be posing as your peer.`)
}
