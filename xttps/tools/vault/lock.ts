// Wraps and unwraps a vault's random file key.

import { AEAD_KEY_LENGTH, type Aead, createAead, NONCE_LENGTH, tryOpen } from '../../../crypto-core/aead.ts'
import { checkRange } from '../../../crypto-core/arguments.ts'
import type { ScryptCost } from '../../../crypto-core/backend/types.ts'
import type { Bytes } from '../../../crypto-core/bytes.ts'
import { eciesOpen, eciesSeal, type Recipient, type RecipientKey } from '../../../crypto-core/ecies.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { requireNewPassword, scrypt } from '../../../crypto-core/password.ts'
import { randomBytes } from '../../../crypto-core/random.ts'
import { type Lock, MAX_RECIPIENTS, SALT_LENGTH } from './header.ts'

export type Protection = { password: string } | { recipients: readonly Recipient[] }
export type VaultSecret = { password: string } | { key: RecipientKey }

const CONTEXT = 'XTTPS:vault:key'
/** 128 MiB. */
const COST: ScryptCost = { N: 2 ** 17, r: 8, p: 1 }
/** A wrapping key comes from a fresh salt and seals once, so its nonce can be fixed. */
const NONCE = /* @__PURE__ */ new Uint8Array(NONCE_LENGTH)
const NO_AAD = /* @__PURE__ */ new Uint8Array()

async function wrapper(password: string, salt: Uint8Array, cost: ScryptCost): Promise<Aead> {
  // Systems differ in how they encode a typed accent.
  return createAead('aes-256-gcm', await scrypt(password.normalize('NFC'), salt, cost, AEAD_KEY_LENGTH), CONTEXT)
}

export async function lockKey(fileKey: Bytes, protection: Protection): Promise<Lock> {
  if ('recipients' in protection) {
    checkRange('The number of recipients', protection.recipients.length, 1, MAX_RECIPIENTS)
    const sealedKeys = protection.recipients.map((recipient) => eciesSeal(recipient, fileKey, { context: CONTEXT }))
    return { kind: 'recipients', sealedKeys }
  }
  requireNewPassword(protection.password)
  const salt = randomBytes(SALT_LENGTH)
  const wrappedKey = (await wrapper(protection.password, salt, COST)).seal(NONCE, NO_AAD, fileKey)
  return { kind: 'password', cost: COST, salt, wrappedKey }
}

export async function unlockKey(lock: Lock, credential: VaultSecret): Promise<Bytes> {
  if (lock.kind === 'password') {
    if (!('password' in credential)) {
      throw new XttpsError('PASSWORD_REQUIRED', 'The vault is locked with a password, not sealed to a key.')
    }
    const aead = await wrapper(credential.password, lock.salt, lock.cost)
    const fileKey = tryOpen(aead, NONCE, NO_AAD, lock.wrappedKey)
    if (fileKey) return fileKey
    throw new XttpsError('PASSWORD_INCORRECT', "The password is wrong, or the vault's header is damaged.")
  }
  if (!('key' in credential)) {
    throw new XttpsError('INVALID_ARGUMENT', 'The vault is sealed to a key, not locked with a password. Give that key.')
  }
  for (const sealed of lock.sealedKeys) {
    try {
      return eciesOpen(credential.key, sealed, { context: CONTEXT })
    } catch (error) {
      // The header does not name its recipients, so a failure may only mean that this entry is another's.
      if ((error as XttpsError).code !== 'DECRYPTION_FAILED') throw error
    }
  }
  throw new XttpsError('DECRYPTION_FAILED', 'The vault was not sealed to this key, or its header is damaged.')
}
