import { type Bytes, utf8 } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { parseJson } from '../../json/parse.ts'
import type { PathEntry } from '../../path/condition.ts'
import { type Evidence, endOf, evidenceOf } from '../documents/evidence.ts'
import { checkList } from '../documents/list.ts'
import { asListOrDelta, asStatusResponse } from '../documents/read.ts'
import { checkStatus } from '../documents/status.ts'
import type { RevocationList, StatusResponse } from '../documents/types.ts'
import { requestFor } from '../following/query.ts'
import { MAX_STAPLE_COUNT, MAX_STAPLES_BYTES, RECENT_LIST_AGE } from '../limits.ts'
import type { IssuerRecord } from './issuer-record.ts'

export type Staple = StatusResponse | RevocationList

/** What a peer's staples showed, by the fingerprints of its entries. */
export interface Staples {
  /** Responses that said `good`. */
  readonly statuses: ReadonlyMap<string, Evidence>
  /** For how long a stapled list spares a fetch. The list itself is with its issuer's record. */
  readonly lists: ReadonlyMap<string, Evidence>
  /** False if some staple was refused, as one dated ahead of the clock is for now. */
  readonly complete?: boolean
}

/** No entry is shorter than this in JSON. */
const MIN_ENTRY_BYTES = 120

/** A JSON array of as many as fit, in order, or no bytes for none. */
export function encodeStaples(staples: readonly Staple[]): Bytes {
  const parts: string[] = []
  let room = MAX_STAPLES_BYTES - 1
  for (const staple of staples) {
    if (staple.type === 'revocation-list' && staple.entries.length * MIN_ENTRY_BYTES > room) continue
    const text = JSON.stringify(staple)
    const size = utf8(text).length + 1
    if (size > room || parts.length === MAX_STAPLE_COUNT) continue
    parts.push(text)
    room -= size
  }
  return utf8(parts.length > 0 ? `[${parts.join(',')}]` : '')
}

/**
 * Takes in what a peer stapled for its entries. A staple that is malformed, forged or about something else is no evidence
 * and no error: the entry then needs evidence from its service. What a staple revokes is remembered.
 */
export function acceptStaples(
  bytes: Uint8Array,
  chain: readonly PathEntry[],
  registry: { open(issuer: string): IssuerRecord },
  now: number,
): Staples {
  // Only an entry with a URL has an issuer that validation has verified.
  const entries = chain.filter((entry) => entry.url !== undefined)
  const statuses = new Map<string, Evidence>()
  const lists = new Map<string, Evidence>()
  let complete = true

  function ignoringInvalid(run: () => void): void {
    try {
      run()
    } catch (error) {
      if (!(error instanceof XttpsError)) throw error
      complete = false
    }
  }

  function acceptStatus(response: StatusResponse): void {
    const entry = entries.find(
      (each) => each.fingerprint === response.fingerprint && each.issuerHash === response.issuer,
    )
    if (!entry) return
    checkStatus(response, requestFor(entry), now)
    const evidence = registry.open(entry.issuerHash).acceptStatus(response, now)
    if (evidence) statuses.set(entry.fingerprint, evidence)
  }

  function acceptList(value: unknown): void {
    const list = asListOrDelta(value)
    const covered = entries.filter((entry) => entry.issuerHash === list.issuer)
    if (list.type !== 'revocation-list' || covered.length === 0) return
    const checked = checkList(list, now)
    registry.open(list.issuer).acceptList(checked, now)
    // A revoked server would staple the last list without it for a day, so an old one counts only in an outage.
    const evidence = evidenceOf(list, now)
    for (const entry of covered)
      lists.set(entry.fingerprint, { ...evidence, until: endOf(evidence, RECENT_LIST_AGE, now) })
  }

  ignoringInvalid(() => {
    const values = bytes.length > 0 ? parseJson(bytes, { maxBytes: MAX_STAPLES_BYTES }) : []
    if (!Array.isArray(values) || values.length > MAX_STAPLE_COUNT) return
    for (const value of values) {
      if (value?.type === 'status-response') ignoringInvalid(() => acceptStatus(asStatusResponse(value)))
      if (value?.type === 'revocation-list') ignoringInvalid(() => acceptList(value))
    }
  })
  return { statuses, lists, complete }
}
