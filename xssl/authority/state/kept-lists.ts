// The newest exported or merged list of each issuer, which the service publishes while it has no key for that issuer.
import { type Bytes, fromUtf8, utf8 } from '../../../crypto-core/bytes.ts'
import { parseTime } from '../../certificate/time.ts'
import { outlasts } from '../../revocation/documents/entries.ts'
import type { RevocationList } from '../../revocation/documents/types.ts'
import { CLOCK_SKEW } from '../../revocation/limits.ts'
import type { Reader, Sql } from '../store/database.ts'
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

/** By the keyring, which is one for an open authority whoever acts on it. */
const caches = new WeakMap<Core['keys'], Map<string, KeptList>>()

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
  const cache = caches.get(core.keys) ?? new Map<string, KeptList>()
  caches.set(core.keys, cache)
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

export async function hasRevokedSigner(
  sql: Reader,
  issuer: Issuer,
  { signer }: { signer?: RevocationList['signer'] },
): Promise<boolean> {
  return Boolean(signer && (await entryAgainst(sql, issuer.hash, signer.serial, signer.identity_hash)))
}

/** Compares entries, since list numbers do not show completeness: they rise without a revocation, and an old list can be merged late. */
async function holdsAll(sql: Reader, issuer: Issuer, { entries, expired_before }: RevocationList): Promise<boolean> {
  const listed = new Set(entries.flatMap(({ serial, identity_hash }) => [serial, identity_hash ?? serial]))
  return (await rowsBetween(sql, issuer)).every(
    ({ entry }) => listed.has(entry.identity_hash ?? entry.serial) || !outlasts(entry, expired_before),
  )
}

async function isComplete(core: Core, issuer: Issuer, kept: KeptList): Promise<boolean> {
  if (kept.checked?.at === issuer.listNumber) return kept.checked.complete
  const complete = await holdsAll(core.database, issuer, JSON.parse(fromUtf8(kept.bytes)) as RevocationList)
  kept.checked = { at: issuer.listNumber, complete }
  return complete
}

function dateFault({ this_update, next_update }: RevocationList, now: number): string | undefined {
  if (now >= parseTime(next_update)) return `ran out at ${next_update}`
  return parseTime(this_update) > now + CLOCK_SKEW ? `is dated in the future, at ${this_update}` : undefined
}

/** What an offer of a list has led to, where that is not what its exporter meant. */
export interface Offer {
  /** Of a list that is the newest, and yet of no use by its dates. */
  fault?: string | undefined
  /** The list, or the one that is kept in its place, lacks a revocation that is known here. */
  isIncomplete: boolean
  /** The end of the usable list that it displaced, if that is later than its own. */
  cutShort?: string | undefined
}

/**
 * Keeps a list from elsewhere, where it is better than the kept one. One that is out of date by the clock displaces no
 * usable one, and one that lacks a revocation no usable one that has them all. An older one displaces only one that is
 * not usable, and only if it lacks no revocation.
 */
export async function offerList(sql: Sql, issuer: Issuer, list: RevocationList, now: number): Promise<Offer> {
  const [row] = await sql.query<{ document: string }>('SELECT document FROM xssl_lists WHERE issuer = $1', [
    issuer.hash,
  ])
  const kept = row && (JSON.parse(row.document) as RevocationList)
  const usable = kept && !dateFault(kept, now) && !(await hasRevokedSigner(sql, issuer, kept)) ? kept : undefined
  const isNewest = list.number >= (kept?.number ?? 0)
  const fault = dateFault(list, now)
  const isWhole = await holdsAll(sql, issuer, list)
  const isKeptWhole = kept !== undefined && (await holdsAll(sql, issuer, kept))
  const isBetter = usable ? isNewest && !fault && (isWhole || !isKeptWhole) : isNewest || (!fault && isWhole)
  if (isBetter && list.number !== kept?.number) {
    await sql.query('DELETE FROM xssl_lists WHERE issuer = $1', [issuer.hash])
    await keepList(sql, issuer.hash, list.number, JSON.stringify(list))
  }
  return {
    fault: isNewest ? fault : undefined,
    isIncomplete: isNewest || isBetter ? !isWhole : !isKeptWhole,
    cutShort: isBetter && usable && usable.next_update > list.next_update ? usable.next_update : undefined,
  }
}

/** Why verifiers cannot rely on the list that is kept for an issuer, if they cannot. */
export async function keptListFault(core: Core, issuer: Issuer): Promise<string | undefined> {
  const kept = await keptList(core, issuer)
  const list = `The published list of ${nameOf(issuer)}`
  if (!kept) return `There is no list of ${nameOf(issuer)} to publish, so peers refuse all below it.`
  if (core.now() >= kept.nextUpdate) return `${list} has run out, so peers refuse all below it.`
  if (kept.thisUpdate > core.now() + CLOCK_SKEW) return `${list} is dated in the future, so peers refuse it.`
  if (await hasRevokedSigner(core.database, issuer, kept)) return `${list} is out of date: its signer is revoked.`
  return (await isComplete(core, issuer, kept)) ? undefined : `${list} is out of date: it lacks a revocation.`
}
