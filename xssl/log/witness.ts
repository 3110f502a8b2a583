import { checkNames } from '../../crypto-core/arguments.ts'
import { XttpsError } from '../../crypto-core/error.ts'
import type { Signer } from '../../crypto-core/signature.ts'
import { identityHash } from '../certificate/keys.ts'
import { parseTime } from '../certificate/time.ts'
import type { Certificate } from '../certificate/types.ts'
import { auditLog, compareCheckpoints } from './audit.ts'
import { type Checkpoint, signingKey, verifyCheckpoint } from './checkpoint.ts'
import { cosign } from './cosignature.ts'
import { CLOCK_TOLERANCE } from './limits.ts'
import { type LogSource, openSource } from './reader.ts'

export interface WitnessOptions {
  checkpoint: Checkpoint
  /** The log's owner, as the witness knows it: never a certificate that came unverified with the checkpoint. */
  issuer: Certificate
  /** The log that the witness watches. Its operator chooses this, and not whoever asks for the co-signature. */
  source: LogSource
  /** The `latest` of this witness's last run on this log. */
  previous?: Checkpoint | undefined
  signer: Signer
  now?: number | undefined
}

export interface Witnessed {
  /** The given checkpoint with this witness's co-signature. */
  checkpoint: Checkpoint
  /** Store it durably before handing out the co-signature: a witness that forgets could sign two histories. */
  latest: Checkpoint
}

/**
 * Co-signs a checkpoint if it lies on one line of history with `previous` and with what the log publishes now, and
 * rejects with `LOG_INCONSISTENT` if not. Runs for one log and one key must not overlap.
 *
 * @example
 * const { checkpoint, latest } = await witnessCheckpoint({ checkpoint: given, issuer, source, previous, signer })
 */
export async function witnessCheckpoint(options: WitnessOptions): Promise<Witnessed> {
  checkNames('witnessCheckpoint', options, ['checkpoint', 'issuer', 'source', 'previous', 'signer', 'now'])
  const { checkpoint, issuer, previous, signer, now = Date.now() } = options
  verifyCheckpoint(checkpoint, issuer)
  if ([checkpoint.log, checkpoint.signer?.identity_hash].includes(identityHash(signer.publicKey))) {
    throw new XttpsError('INVALID_ARGUMENT', "A log cannot witness itself. Use a key that is not the authority's.")
  }
  if (parseTime(checkpoint.time) > now + CLOCK_TOLERANCE) {
    throw new XttpsError('EVIDENCE_INVALID', 'The log checkpoint is dated in the future. Check both clocks.')
  }
  // A thief with the issuer's key can extend the true history in private, and that is consistent with the past. So
  // the checkpoint must also be part of what the log shows to everyone.
  const reader = openSource(options.source, issuer)
  const { checkpoint: latest } = await auditLog({ issuer, source: reader, previous, entries: false })
  signingKey(latest, issuer, now)
  if (checkpoint.size > latest.size) {
    throw new XttpsError(
      'LOG_INCONSISTENT',
      `The checkpoint has ${checkpoint.size} entries, and the log publishes ${latest.size}: it was made elsewhere.`,
    )
  }
  await compareCheckpoints(reader, checkpoint, latest)
  return { checkpoint: await cosign(checkpoint, signer, now), latest }
}
