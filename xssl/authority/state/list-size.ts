// How near an issuer's list is to the size that verifiers take.
import { horizonAt } from '../../revocation/documents/publish.ts'
import { MAX_LIST_BYTES } from '../../revocation/limits.ts'
import type { Core } from './core.ts'
import { type Issuer, nameOf } from './issuers.ts'

/** More than a list takes without its entries, with any algorithm. */
const HEAD_BYTES = 64 * 1024
const ENTRY_BYTES = '{"reason":"","serial":"","time":"","valid_to":""},'.length
const KEY_BYTES = '"identity_hash":"",'.length + 64
const MIB = 1024 * 1024

interface Measured {
  readonly number: number
  readonly horizon: string
  readonly bytes: number
}

const measured = new WeakMap<Core['keys'], Map<string, Measured>>()

/** Anybody may ask for `/health`, so only the rows since the last call are counted. */
async function listBytes(core: Core, { hash, listNumber: number }: Issuer): Promise<number> {
  const byIssuer = measured.get(core.keys) ?? new Map<string, Measured>()
  measured.set(core.keys, byIssuer)
  const [last, horizon] = [byIssuer.get(hash), horizonAt(core.now())]
  const from = last && last.horizon === horizon && last.number <= number ? last : { number: 0, bytes: HEAD_BYTES }
  const [added] = await core.database.query<{ entries: number; keys: number; text: number | null }>(
    `SELECT count(*) AS entries, count(identity_hash) AS keys, sum(length(reason || serial || time || valid_to)) AS text
      FROM xssl_revocations WHERE issuer = $1 AND number > $2 AND number <= $3
      AND (identity_hash IS NOT NULL OR valid_to >= $4)`,
    [hash, from.number, number, horizon],
  )
  const bytes = from.bytes + (added ? added.entries * ENTRY_BYTES + added.keys * KEY_BYTES + (added.text ?? 0) : 0)
  byIssuer.set(hash, { number, horizon, bytes })
  return bytes
}

/** What to say from half the limit on. Past the limit, a verifier that holds no list yet can get none. */
export async function sizeWarning(
  core: Core,
  issuer: Issuer,
): Promise<{ message: string; isOutgrown: boolean } | undefined> {
  const bytes = await listBytes(core, issuer)
  if (bytes <= MAX_LIST_BYTES / 2) return undefined
  const isOutgrown = bytes > MAX_LIST_BYTES
  const state = isOutgrown
    ? 'New verifiers refuse all that it issued.'
    : 'Past that, new verifiers refuse all that it issued.'
  const message =
    `The list of ${nameOf(issuer)} has about ${Math.round(bytes / MIB)} MiB, and verifiers take ${MAX_LIST_BYTES / MIB}. ` +
    `${state} Move its leaves to a new intermediate, whose list starts empty.`
  return { message, isOutgrown }
}
