import type { Bytes } from '../../crypto-core/bytes.ts'
import { fromBase64Url, toBase64Url } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { type Signer, sign, verify } from '../../crypto-core/signature.ts'
import { decodeKey, encodeKey, identityHash } from '../certificate/keys.ts'
import { formatTime } from '../certificate/time.ts'
import { canonicalize } from '../json/canonical.ts'
import { type Checkpoint, type Cosignature, checkpointDigest } from './checkpoint.ts'
import { MAX_COSIGNATURES } from './limits.ts'

function signedBytes(checkpoint: Checkpoint, time: string): Bytes {
  return canonicalize({ checkpoint: checkpointDigest(checkpoint), time })
}

/** Signs without looking at history, in place of this key's earlier co-signature. Witnesses use `witnessCheckpoint`. */
export async function cosign(checkpoint: Checkpoint, signer: Signer, now: number): Promise<Checkpoint> {
  const public_key = encodeKey(signer.publicKey)
  const others = (checkpoint.cosignatures ?? []).filter((other) => other.public_key.key !== public_key.key)
  if (others.length >= MAX_COSIGNATURES) {
    throw new XttpsError('LIMIT_EXCEEDED', `A checkpoint holds at most ${MAX_COSIGNATURES} co-signatures.`)
  }
  const time = formatTime(now)
  const signature = toBase64Url(await sign(signer, signedBytes(checkpoint, time), { context: 'XSSL:log:witness' }))
  return { ...checkpoint, cosignatures: [...others, { public_key, time, signature }] }
}

function witnessOf(checkpoint: Checkpoint, { public_key, time, signature }: Cosignature): string | undefined {
  try {
    const key = decodeKey(public_key)
    const good = verify(key, signedBytes(checkpoint, time), fromBase64Url(signature), { context: 'XSSL:log:witness' })
    return good ? identityHash(key) : undefined
  } catch (error) {
    if (error instanceof XttpsError) return undefined
    throw error
  }
}

/** The identity hashes of the keys whose co-signatures verify, each once. The log cannot witness itself. */
export function witnessesOf(checkpoint: Checkpoint): string[] {
  const own = [checkpoint.log, checkpoint.signer?.identity_hash]
  const hashes = (checkpoint.cosignatures ?? []).map((cosignature) => witnessOf(checkpoint, cosignature))
  return [...new Set(hashes)].filter((hash): hash is string => hash !== undefined && !own.includes(hash))
}
