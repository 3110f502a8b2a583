// The newest exported or merged list of each issuer, which the service publishes while it has no key for that issuer.
import { type Bytes, utf8 } from '../../../crypto-core/bytes.ts'
import { parseTime } from '../../certificate/time.ts'
import { outlasts } from '../../revocation/documents/entries.ts'
import type { RevocationList } from '../../revocation/documents/types.ts'
import { CLOCK_SKEW } from '../../revocation/limits.ts'
import type { Sql } from '../store/database.ts'
import type { Core } from './core.ts'
import { type Issuer, nameOf } from './issuers.ts'
import { entryAgainst, rowsBetween } from './revocations.ts'

export interface KeptList {
  readonly number: number
  readonly bytes: Bytes
  readonly thisUpdate: number
  readonly nextUpdate: number
  readonly signer: RevocationList['signer']
  /** The last answer of `isComplete`, with the issuer's list number that it holds for. */
  checked?: { at: number; complete: boolean }
}

const caches = new WeakMap<Core, Map<string, KeptList>>()

export async function keepList(sql: Sql, issuer: string, number: number, document: string): Promise<void> {
  // Only nodes of the first release read `kept_at_number`: they call a list out of date once the issuer is past it.
  await sql.query(
    `INSERT INTO xssl_lists (issuer, number, kept_at_number, document)
      VALUES ($1, $2, (SELECT list_number FROM xssl_issuers WHERE identity_hash = $1), $3) ON CONFLICT (issuer)
      DO UPDATE SET number = excluded.number, kept_at_number = excluded.kept_at_number, document = excluded.document
      WHERE excluded.number > xssl_lists.number`,
    [issuer, number, document],
  )
}

export async function keptList(core: Core, { hash }: Issuer): Promise<KeptList | undefined> {
  const cache = caches.get(core) ?? new Map<string, KeptList>()
  caches.set(core, cache)
  const [row] = await core.database.query<{ document: string }>(
    'SELECT document FROM xssl_lists WHERE issuer = $1 AND number <> $2',
    [hash, cache.get(hash)?.number ?? -1],
  )
  if (row) {
    const { number, this_update, next_update, signer } = JSON.parse(row.document) as RevocationList
    const dates = { thisUpdate: parseTime(this_update), nextUpdate: parseTime(next_update) }
    cache.set(hash, { number, bytes: utf8(row.document), signer, ...dates })
  }
  return cache.get(hash)
}

export async function hasRevokedSigner(core: Core, issuer: Issuer, { signer }: KeptList): Promise<boolean> {
  return Boolean(signer && (await entryAgainst(core.database, issuer.hash, signer.serial, signer.identity_hash)))
}

/** Compares entries, since list numbers do not show completeness: they rise without a revocation, and an old list can be merged late. */
async function isComplete(core: Core, issuer: Issuer, kept: KeptList): Promise<boolean> {
  if (kept.checked?.at === issuer.listNumber) return kept.checked.complete
  const { entries, expired_before } = JSON.parse(new TextDecoder().decode(kept.bytes)) as RevocationList
  const listed = new Set(entries.flatMap(({ serial, identity_hash }) => [serial, identity_hash ?? serial]))
  const complete = (await rowsBetween(core.database, issuer)).every(
    ({ entry }) => listed.has(entry.identity_hash ?? entry.serial) || !outlasts(entry, expired_before),
  )
  kept.checked = { at: issuer.listNumber, complete }
  return complete
}

/** Why verifiers cannot rely on the list that is kept for an issuer, if they cannot. */
export async function keptListFault(core: Core, issuer: Issuer): Promise<string | undefined> {
  const kept = await keptList(core, issuer)
  const list = `The published list of ${nameOf(issuer)}`
  if (!kept) return `There is no list of ${nameOf(issuer)} to publish, so peers refuse all below it.`
  if (core.now() >= kept.nextUpdate) return `${list} has run out, so peers refuse all below it.`
  if (kept.thisUpdate > core.now() + CLOCK_SKEW) return `${list} is dated in the future, so peers refuse it.`
  if (await hasRevokedSigner(core, issuer, kept)) return `${list} is out of date: its signer is revoked.`
  return (await isComplete(core, issuer, kept)) ? undefined : `${list} is out of date: it lacks a revocation.`
}
