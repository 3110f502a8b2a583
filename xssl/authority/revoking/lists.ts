import { XttpsError } from '../../../crypto-core/error.ts'
import { parseTime } from '../../certificate/time.ts'
import { decodeText } from '../../json/text.ts'
import { checkList, readList } from '../../revocation/documents/list.ts'
import { publishList } from '../../revocation/documents/publish.ts'
import type { RevocationEntry, RevocationList } from '../../revocation/documents/types.ts'
import { YEAR } from '../../runtime/durations.ts'
import { checkDuration } from '../durations.ts'
import type { Core } from '../state/core.ts'
import { evidenceSigner } from '../state/evidence-signer.ts'
import { chooseIssuer, type Issuer, loadIssuers } from '../state/issuers.ts'
import { keepList } from '../state/kept-lists.ts'
import { addEntries, advanceList, entryAgainst, rowsBetween, weakestFirst } from '../state/revocations.ts'
import { isSealOf } from '../state/seal.ts'
import { listLife } from '../state/settings.ts'
import type { Sql } from '../store/database.ts'
import type { IssuerChoice, MergeResult } from '../types.ts'
import { carriedRows, labelOf, unpack } from './carried.ts'

/** Up to this size an export keeps expired entries too, so that a restore loses none to a clock that ran ahead. */
const KEEP_ALL_UP_TO = 100_000

export async function exportList(
  core: Core,
  { issuer: choice, validFor }: IssuerChoice & { validFor?: number | undefined } = {},
): Promise<RevocationList> {
  const { database } = core
  const lifetime = checkDuration('validFor', validFor ?? (await listLife(database)), 10 * YEAR)
  const issuers = await loadIssuers(database)
  const issuer = chooseIssuer(issuers, choice, core.now())
  const signer = await evidenceSigner(core, issuers, issuer, lifetime)
  const whole = choice === undefined
  // After a restore, every issuer's numbers go on from a whole export's.
  const floor = whole ? Math.max(...issuers.map(({ listNumber }) => listNumber)) : 0
  const number = await database.write((sql) => advanceList(sql, issuer, core.now(), floor))
  const own = await rowsBetween(database, issuer, 0, number)
  const rows = whole ? own.concat(await carriedRows(database, issuers, issuer, number, core.now())) : own
  const keepExpired = rows.length <= KEEP_ALL_UP_TO
  const list = readList((await publishList({ signer, number, now: core.now(), rows, lifetime, keepExpired })).full())
  await database.write((sql) => keepList(sql, issuer.hash, number, JSON.stringify(list)))
  return list
}

/** Adds the entries that are new or stronger, and counts them. */
async function takeIn(
  sql: Sql,
  issuer: Issuer,
  entries: readonly RevocationEntry[],
  after: number,
  now: number,
): Promise<number> {
  const strongest = (all: readonly RevocationEntry[]): Map<string, RevocationEntry> =>
    new Map(all.toSorted(weakestFirst).map((entry) => [entry.serial, entry]))
  const known = strongest((await rowsBetween(sql, issuer)).map(({ entry }) => entry))
  const news = [...strongest(entries).values()].filter((entry) => {
    const old = known.get(entry.serial)
    return !old || weakestFirst(old, entry) < 0
  })
  // Advance past the list's number first, so that verifiers which hold that list are sent the entries.
  await advanceList(sql, issuer, now, after)
  await addEntries(sql, issuer, news, now)
  return news.length
}

/** Whom a list's signer speaks for, beside itself. One kept above this authority has no say over those kept here. */
function othersCovered(issuers: readonly Issuer[], carrier: Issuer | undefined): Issuer[] {
  if (carrier?.revocation) return []
  return issuers.filter((issuer) => issuer !== carrier && (carrier?.state !== 'foreign' || issuer.state === 'foreign'))
}

export function mergeList(core: Core, input: string | Uint8Array): Promise<MergeResult> {
  const list = readList(decodeText(input))
  // An old list's entries are as true as a new one's.
  checkList(list, parseTime(list.this_update))
  const { own, carried, seal } = unpack(list.entries)
  return core.database.write(async (sql) => {
    const now = core.now()
    const issuers = (await loadIssuers(sql)).filter(({ kind }) => kind !== 'status')
    const carrier = issuers.find(({ hash }) => hash === list.issuer)
    if (!carrier && !(await isSealOf(sql, list.issuer, seal))) {
      throw new XttpsError('NOT_FOUND', 'The list is of an issuer that is neither in this authority nor above it.')
    }
    if (list.signer && (await entryAgainst(sql, list.issuer, list.signer.serial, list.signer.identity_hash))) {
      throw new XttpsError(
        'EVIDENCE_INVALID',
        'The list was signed by a status signer that is revoked. Use a later list.',
      )
    }
    let added = 0
    for (const issuer of othersCovered(issuers, carrier)) {
      added += await takeIn(sql, issuer, carried.get(labelOf(issuer.hash)) ?? [], list.number, now)
      carried.delete(labelOf(issuer.hash))
    }
    if (carrier) {
      added += await takeIn(sql, carrier, own, list.number, now)
      await keepList(sql, carrier.hash, list.number, JSON.stringify(list))
    }
    const left = [...carried.keys(), ...(carrier ? [] : [labelOf(list.issuer)])]
    const warnings = left.length === 0 || carrier?.state === 'foreign' ? [] : [leftOut(left)]
    return { issuer: list.issuer, number: list.number, added, warnings }
  })
}

function leftOut(labels: readonly string[]): string {
  const cause = 'they were made after the backup, or the signer of the list is revoked'
  return `Nothing was merged for the issuers ${labels.join(', ')}: ${cause}. Keep the file.`
}
