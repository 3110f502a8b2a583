import { wallClock } from '../../runtime/clock.ts'
import { isRunningOut } from '../documents/evidence.ts'
import type { CheckedList, HeldList } from '../documents/list.ts'
import { applyDelta, checkList } from '../documents/list.ts'
import { parseListOrDelta } from '../documents/read.ts'
import { invalidEvidence } from '../documents/signed.ts'
import type { StatusResponse } from '../documents/types.ts'
import { askStatus, requestFor, withNonce } from './query.ts'
import type { ServiceClient } from './service-client.ts'

/** Where one issuer's documents go, once their signatures have been checked. */
export interface EvidenceSink {
  readonly held: HeldList | undefined
  acceptList(checked: CheckedList, now: number): void
  acceptStatus(response: StatusResponse, now: number): unknown
  confirm(number: number, time: number): void
}

export interface Source {
  readonly service: ServiceClient
  readonly issuer: string
  readonly record: EvidenceSink
  readonly signal: AbortSignal | undefined
}

/** Brings the record up to the service's list: by a delta where one fits what is held, else in full. */
export async function downloadList(source: Source): Promise<void> {
  const { held } = source.record
  if (held && (await downloadAfter(source, held))) return
  if (!(await downloadAfter(source, undefined))) throw invalidEvidence('is not the full list that was asked for')
}

async function downloadAfter({ service, issuer, record, signal }: Source, base?: HeldList): Promise<boolean> {
  const bytes = await service.list(issuer, base?.list.number, signal)
  // A service that stopped signing has lost its key, and may serve an export with the same number and a longer life.
  if (bytes.length === 0) return base !== undefined && !isRunningOut(base.evidence, wallClock())
  return acceptDocument(bytes, issuer, record, base)
}

/** Verifies a list or a delta, however it came. Gives false for a delta that does not continue `base`. */
export function acceptDocument(bytes: Uint8Array, issuer: string, record: EvidenceSink, base?: HeldList): boolean {
  const document = parseListOrDelta(bytes)
  if (document.issuer !== issuer) throw invalidEvidence('comes from another issuer')
  const now = wallClock()
  const checked =
    document.type === 'revocation-list' ? checkList(document, now) : base && applyDelta(base.chain, document, now)
  if (!checked) return false
  // A new signer asserts the whole list, and not only what the delta adds.
  const isSameSigner = document.signer?.signature === base?.list.signer?.signature
  record.acceptList(isSameSigner ? checked : { ...checked, added: checked.list.entries }, now)
  return true
}

/**
 * Proves that the held list is still the newest, for a `maxStale` shorter than the time between signings. Every status
 * response signs the current number, so one nonce vouches for the whole list, and the request need name no real peer.
 */
export async function confirmList(source: Source): Promise<void> {
  const { service, issuer, record, signal } = source
  const asked = wallClock()
  const request = requestFor({ issuerHash: issuer, serial: '0'.repeat(32), fingerprint: '0'.repeat(64) })
  const response = await askStatus(service, withNonce(request), signal)
  record.acceptStatus(response, wallClock())
  if (response.number > (record.held?.list.number ?? -1)) await downloadList(source)
  record.confirm(response.number, Math.min(asked, wallClock()))
}
