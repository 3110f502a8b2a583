// The bytes before a vault's content. docs/design/formats.md is the specification.
import { AEAD_KEY_LENGTH, TAG_LENGTH } from '../../../crypto-core/aead.ts'
import type { ScryptCost } from '../../../crypto-core/backend/types.ts'
import { type Bytes, concat, equalBytes, utf8 } from '../../../crypto-core/bytes.ts'
import { ECIES_OVERHEAD } from '../../../crypto-core/ecies.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import type { Source } from './source.ts'

export const VERSION = 1
export const SALT_LENGTH = 16
export const MAX_RECIPIENTS = 255
export const MAC_LENGTH = 32

const MAGIC = /* @__PURE__ */ utf8('XTTPSVLT')
const BY_PASSWORD = 1
const BY_RECIPIENTS = 2

/** The file key, wrapped. */
export type Lock =
  | { kind: 'password'; cost: ScryptCost; salt: Uint8Array; wrappedKey: Uint8Array }
  | { kind: 'recipients'; sealedKeys: readonly Uint8Array[] }

export interface Header {
  lock: Lock
  /** Over `encodeLock(lock)`. Until it is checked, nothing in the header is authentic. */
  mac: Uint8Array
}

export function truncated(): XttpsError {
  return new XttpsError('TRUNCATED', 'The vault is cut short. Copy or download it again.')
}

/** The header up to its MAC. Each lock has one encoding, so this also gives back the bytes that were read. */
export function encodeLock(lock: Lock): Bytes {
  if (lock.kind === 'recipients') {
    return concat(MAGIC, Uint8Array.of(VERSION, BY_RECIPIENTS, lock.sealedKeys.length), ...lock.sealedKeys)
  }
  const { N, r, p } = lock.cost
  return concat(MAGIC, Uint8Array.of(VERSION, BY_PASSWORD, Math.log2(N), r, p), lock.salt, lock.wrappedKey)
}

async function readMagic(source: Source): Promise<void> {
  if (!equalBytes(await source.take(MAGIC.length), MAGIC)) {
    throw new XttpsError('WRONG_FILE_KIND', 'This is not a vault. `xttps vault encrypt` makes one.')
  }
}

async function field(source: Source, length: number): Promise<Uint8Array> {
  const bytes = await source.take(length)
  if (bytes.length < length) throw truncated()
  return bytes
}

async function readLock(source: Source): Promise<Lock> {
  const [version, kind] = await field(source, 2)
  if (version !== VERSION) {
    throw new XttpsError('UNSUPPORTED', `The vault has format version ${version}. Open it with a newer release.`)
  }
  if (kind === BY_PASSWORD) {
    const [logN = 0, r = 0, p = 0] = await field(source, 3)
    const salt = await field(source, SALT_LENGTH)
    const wrappedKey = await field(source, AEAD_KEY_LENGTH + TAG_LENGTH)
    return { kind: 'password', cost: { N: 2 ** logN, r, p }, salt, wrappedKey }
  }
  if (kind !== BY_RECIPIENTS) {
    throw new XttpsError(
      'UNSUPPORTED',
      'The vault is locked in an unknown way. It is damaged, or from a newer release.',
    )
  }
  const [count = 0] = await field(source, 1)
  const sealedKeys: Uint8Array[] = []
  while (sealedKeys.length < count) sealedKeys.push(await field(source, AEAD_KEY_LENGTH + ECIES_OVERHEAD))
  return { kind: 'recipients', sealedKeys }
}

export async function readHeader(source: Source): Promise<Header> {
  await readMagic(source)
  return { lock: await readLock(source), mac: await field(source, MAC_LENGTH) }
}
