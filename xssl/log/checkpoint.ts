import type { Bytes } from '../../crypto-core/bytes.ts'
import { sha3_256 } from '../../crypto-core/digest.ts'
import { fromBase64Url, fromHex, toBase64Url, toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { type PublicKey, type Signer, sign, verify } from '../../crypto-core/signature.ts'
import { isIssuedBy, publicKeyOf, readCertificate } from '../certificate/certificate.ts'
import { formatTime, parseTime } from '../certificate/time.ts'
import type { Certificate, EncodedKey } from '../certificate/types.ts'
import { canonicalize } from '../json/canonical.ts'
import { parseJson } from '../json/parse.ts'
import { assertShape } from '../json/shape.ts'
import { validate } from '../schemas/generated/log-checkpoint.ts'
import { emptyRoot, type TreeHead } from './merkle.ts'

/** An issuer's signed statement of its log's size and root. */
export interface Checkpoint {
  version: 1
  /** The issuer's identity hash. */
  log: string
  size: number
  root: string
  time: string
  /** The `status` certificate that signed, where the issuer's own key did not. */
  signer?: Certificate
  signature: string
  cosignatures?: Cosignature[]
}

/** A witness's statement that the checkpoint agrees with all that it has seen of the log. */
export interface Cosignature {
  public_key: EncodedKey
  time: string
  signature: string
}

type Statement = Pick<Checkpoint, 'version' | 'log' | 'size' | 'root' | 'time'>

function signedBytes({ version, log, size, root, time }: Statement): Bytes {
  return canonicalize({ version, log, size, root, time })
}

export function headOf({ size, root }: Checkpoint): TreeHead {
  return { size, root: fromHex(root) }
}

/** Signs with the issuer's key, or with the key of `delegate`, a `status` certificate directly under the issuer. */
export async function signCheckpoint(
  { log, size, root, now }: { log: string; size: number; root: Uint8Array; now: number },
  signer: Signer,
  delegate?: Certificate,
): Promise<Checkpoint> {
  const statement: Statement = { version: 1, log, size, root: toHex(root), time: formatTime(now) }
  const signature = await sign(signer, signedBytes(statement), { context: 'XSSL:log:checkpoint' })
  return { ...statement, ...(delegate && { signer: delegate }), signature: toBase64Url(signature) }
}

/**
 * Reads a checkpoint from a file's content or from parsed JSON. It checks the form alone: see `verifyCheckpoint`.
 *
 * @example
 * const previous = parseCheckpoint(await readFile('audit.json'))
 */
export function parseCheckpoint(input: unknown): Checkpoint {
  const value = typeof input === 'string' || input instanceof Uint8Array ? parseJson(input) : input
  return assertShape<Checkpoint>(validate, value, 'MALFORMED', 'Not a log checkpoint')
}

function invalid(reason: string): XttpsError {
  return new XttpsError('EVIDENCE_INVALID', `The log checkpoint ${reason}.`)
}

/** The key that may sign for `issuer` at the time `at`. */
export function signingKey({ signer }: Checkpoint, issuer: Certificate, at: number): PublicKey {
  if (signer === undefined) return publicKeyOf(issuer)
  const delegate = readCertificate(signer)
  if (!delegate.extensions.usage.includes('status') || !isIssuedBy(delegate, issuer)) {
    throw invalid('was signed by a certificate that is no status signer of the issuer')
  }
  if (at < parseTime(delegate.valid_from) || at > parseTime(delegate.valid_to)) {
    throw invalid(`has a status signer that is not valid at ${formatTime(at)}. Give the service a current one`)
  }
  return publicKeyOf(delegate)
}

/**
 * Throws `EVIDENCE_INVALID` unless the issuer, or a status signer of its that was valid then, signed the checkpoint.
 * The caller answers for `issuer`: take it from a validated path or from a trust file.
 *
 * @example
 * verifyCheckpoint(checkpoint, root)
 */
export function verifyCheckpoint(checkpoint: Checkpoint, issuer: Certificate): void {
  if (checkpoint.log !== issuer.identity_hash) {
    throw invalid(`belongs to the log ${checkpoint.log}, and the issuer's is ${issuer.identity_hash}`)
  }
  const key = signingKey(checkpoint, issuer, parseTime(checkpoint.time))
  if (!verify(key, signedBytes(checkpoint), fromBase64Url(checkpoint.signature), { context: 'XSSL:log:checkpoint' })) {
    throw invalid('has a bad signature: it was altered, or another key made it')
  }
  if (checkpoint.size === 0 && checkpoint.root !== toHex(emptyRoot())) throw invalid('gives an empty log a root')
}

/**
 * 32 bytes, in hex, that commit to the whole history, for publishing on any outside ledger. They leave out the time
 * and the signatures, so anyone can compute them again from the entries.
 *
 * @example
 * await timestampingService.submit(checkpointDigest(checkpoint))
 */
export function checkpointDigest({ version, log, size, root }: Checkpoint): string {
  return toHex(sha3_256(canonicalize({ version, log, size, root }), 'XSSL:log:checkpoint'))
}
