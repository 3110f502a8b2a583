// A vault's content: the STREAM construction. Each chunk's nonce holds its number and whether it is the last, so
// chunks cannot be reordered, dropped or added.
import { AEAD_KEY_LENGTH, type Aead, createAead, NONCE_LENGTH, TAG_LENGTH, tryOpen } from '../../../crypto-core/aead.ts'
import { type Bytes, concat, equalBytes, utf8, viewOf } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { hkdfExpand, hmacSha256 } from '../../../crypto-core/kdf.ts'
import { randomBytes } from '../../../crypto-core/random.ts'
import { encodeLock, type Lock, MAC_LENGTH, readHeader, truncated } from './header.ts'
import { lockKey, type Protection, unlockKey, type VaultSecret } from './lock.ts'
import { type Chunks, Source } from './source.ts'

export const CHUNK_LENGTH = 64 * 1024
const SEALED_LENGTH = CHUNK_LENGTH + TAG_LENGTH
const NO_AAD = /* @__PURE__ */ new Uint8Array()

/** The MAC also commits the vault to one file key, so that every recipient reads the same content. */
function keysFor(fileKey: Bytes, lock: Lock): { mac: Bytes; aead: Aead } {
  const derive = (purpose: string): Bytes => hkdfExpand(fileKey, utf8(`XCORE:vault:v1:${purpose}`), AEAD_KEY_LENGTH)
  return {
    mac: hmacSha256(derive('header'), encodeLock(lock)),
    aead: createAead('aes-256-gcm', derive('content'), 'XTTPS:vault:chunk'),
  }
}

function nonceFor(index: bigint, isLast: boolean): Bytes {
  const nonce = new Uint8Array(NONCE_LENGTH)
  viewOf(nonce).setBigUint64(3, index)
  nonce[NONCE_LENGTH - 1] = Number(isLast)
  return nonce
}

/** The size of the content of a whole vault of this size, or undefined if no whole vault has that size. */
export function contentLength(lock: Lock, vaultLength: number): number | undefined {
  const sealed = vaultLength - encodeLock(lock).length - MAC_LENGTH
  if (sealed % SEALED_LENGTH < TAG_LENGTH) return undefined
  return sealed - (Math.floor(sealed / SEALED_LENGTH) + 1) * TAG_LENGTH
}

/**
 * Encrypts a stream of any length in constant memory.
 *
 * @example
 * await pipeline(encryptVault(createReadStream('notes.txt'), { password }), createWriteStream('notes.txt.vault'))
 */
export async function* encryptVault(plaintext: Chunks, protection: Protection): AsyncGenerator<Bytes> {
  const source = new Source(plaintext)
  try {
    const fileKey = randomBytes(AEAD_KEY_LENGTH)
    const lock = await lockKey(fileKey, protection)
    const { mac, aead } = keysFor(fileKey, lock)
    yield concat(encodeLock(lock), mac)
    for (let index = 0n, isLast = false; !isLast; index++) {
      const chunk = await source.take(CHUNK_LENGTH)
      isLast = chunk.length < CHUNK_LENGTH
      yield aead.seal(nonceFor(index, isLast), NO_AAD, chunk)
    }
  } finally {
    await source.close()
  }
}

function openChunk(aead: Aead, index: bigint, sealed: Uint8Array): Bytes {
  if (sealed.length < TAG_LENGTH) throw truncated()
  const isLast = sealed.length < SEALED_LENGTH
  const chunk = tryOpen(aead, nonceFor(index, isLast), NO_AAD, sealed)
  if (chunk) return chunk
  const fault = isLast ? 'truncated or altered' : 'altered'
  throw new XttpsError('DECRYPTION_FAILED', `The vault was ${fault} in chunk ${index + 1n}. Restore it from a copy.`)
}

/**
 * Decrypts a vault. Each chunk is authentic, but the content is whole only once the iteration ends without an
 * error, so publish nothing before then. `credential` is asked for after the header is read, and told its kind.
 *
 * @example
 * for await (const chunk of decryptVault(createReadStream('notes.txt.vault'), () => ({ password }))) staged.write(chunk)
 */
export async function* decryptVault(
  vault: Chunks,
  credential: (kind: Lock['kind']) => VaultSecret | Promise<VaultSecret>,
): AsyncGenerator<Bytes> {
  const source = new Source(vault)
  try {
    const header = await readHeader(source)
    const { mac, aead } = keysFor(await unlockKey(header.lock, await credential(header.lock.kind)), header.lock)
    if (!equalBytes(mac, header.mac)) {
      throw new XttpsError('DECRYPTION_FAILED', "The vault's header was altered. Restore it from a copy.")
    }
    for (let index = 0n, isLast = false; !isLast; index++) {
      const chunk = openChunk(aead, index, await source.take(SEALED_LENGTH))
      isLast = chunk.length < CHUNK_LENGTH
      yield chunk
    }
  } finally {
    await source.close()
  }
}
