import { toHex } from '../../crypto-core/encoding.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import { fingerprint } from '../certificate/certificate.ts'
import type { Certificate } from '../certificate/types.ts'
import { type LogProof, verifyLogProof } from './proof.ts'
import { type LogSource, openSource } from './reader.ts'

/**
 * Obtains and verifies the attachment that shows the certificate in its issuer's log.
 *
 * @example
 * const proof = await fetchLogProof('http://127.0.0.1:8700', certificate, root)
 */
export async function fetchLogProof(
  source: LogSource,
  certificate: Certificate,
  issuer: Certificate,
): Promise<LogProof> {
  const reader = openSource(source, issuer)
  const id = fingerprint(certificate)
  // The index comes first, so that the checkpoint is late enough to cover it.
  const index = await reader.find(id)
  if (index === undefined) {
    throw new XttpsError('NOT_FOUND', "The issuer's log does not hold this certificate. Check the service's URL.")
  }
  const checkpoint = await reader.checkpoint()
  if (index >= checkpoint.size) {
    throw new XttpsError('EVIDENCE_INVALID', "The log's checkpoint is older than the certificate. Try again.")
  }
  const path = (await reader.inclusion(index, checkpoint.size)).map((hash) => toHex(hash))
  const proof: LogProof = { type: 'log-proof', version: 1, fingerprint: id, index, path, checkpoint }
  verifyLogProof(proof, certificate, issuer)
  return proof
}
