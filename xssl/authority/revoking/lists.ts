import { XttpsError } from '../../../crypto-core/error.ts'
import { parseTime } from '../../certificate/time.ts'
import { checkList, readList } from '../../revocation/documents/list.ts'
import { publishList } from '../../revocation/documents/publish.ts'
import type { RevocationEntry, RevocationList } from '../../revocation/documents/types.ts'
import { YEAR } from '../../runtime/durations.ts'
import type { AuditedSql } from '../audit/record.ts'
import { checkDuration } from '../durations.ts'
import type { Core } from '../state/core.ts'
import { evidenceSigner, possibleSigners } from '../state/evidence-signer.ts'
import { chooseIssuer, type Issuer, loadIssuers, nameOf, rootOf } from '../state/issuers.ts'
import { keepList, offerList } from '../state/kept-lists.ts'
import { addEntries, advanceList, entryAgainst, rowsBetween, weakestFirst } from '../state/revocations.ts'
import { isSealOf } from '../state/seal.ts'
import { lacksFullExport, listLife } from '../state/settings.ts'
import type { Reader, Sql } from '../store/database.ts'
import type { ExportOptions, FullExport, MergeResult } from '../types.ts'
import { carriedRows, labelOf, unpack } from './carried.ts'

/** Up to this size an export keeps expired entries too, so that a restore loses none to a clock that ran ahead. */
export const KEEP_ALL_UP_TO = 100_000

/**
 * Later numbers go on from merged ones, and need room below the formats' largest. No clock gives a number past this bound,
 * since a year has four digits. The bound moves with the clock, so the numbers that follow one just below it pass too.
 */
export function assertRoomAbove(numbers: readonly number[], now: number): void {
  if (numbers.every((number) => number <= now + 10_000 * YEAR)) return
  const message = 'The file has a number that no clock gives. The key that signed it may be stolen. Use another file.'
  throw new XttpsError('EVIDENCE_INVALID', message)
}

export async function exportLife(sql: Reader, validFor: number | undefined): Promise<number> {
  return checkDuration('validFor', validFor ?? (await listLife(sql)), 10 * YEAR)
}

/** Signs an issuer's list. A `whole` one carries the other issuers' revocations too. */
export async function signList(
  core: Core,
  issuers: readonly Issuer[],
  issuer: Issuer,
  { lifetime, whole }: { lifetime: number; whole: boolean },
): Promise<RevocationList> {
  const { database } = core
  const signer = await evidenceSigner(core, issuers, issuer, lifetime)
  // After a restore, every issuer's numbers go on from a whole export's.
  const floor = whole ? Math.max(...issuers.map(({ listNumber }) => listNumber)) : 0
  const number = await database.upkeep((sql) => advanceList(sql, issuer, core.now(), floor))
  const own = await rowsBetween(database, issuer, 0, number)
  const rows = whole ? own.concat(await carriedRows(database, issuers, issuer, number, core.now())) : own
  const keepExpired = rows.length <= KEEP_ALL_UP_TO
  return readList((await publishList({ signer, number, now: core.now(), rows, lifetime, keepExpired })).full())
}

export async function exportList(core: Core, { issuer: choice, validFor }: ExportOptions): Promise<RevocationList> {
  const lifetime = await exportLife(core.database, validFor)
  const issuers = await loadIssuers(core.database)
  const issuer = chooseIssuer(issuers, choice, core.now())
  const list = await signList(core, issuers, issuer, { lifetime, whole: choice === undefined })
  await core.database.upkeep((sql) => keepList(sql, issuer.hash, list.number, JSON.stringify(list)))
  return list
}

/** Adds the entries that are new or stronger, and counts them. */
export async function takeIn(
  sql: AuditedSql,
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

/** Keeps a merged list for the service. Warns where the service will need it, and cannot use it. */
export async function keepMerged(core: Core, sql: Sql, issuer: Issuer, list: RevocationList): Promise<string[]> {
  const { fault, isIncomplete, cutShort } = await offerList(sql, issuer, list, core.now())
  if (possibleSigners(core, await loadIssuers(sql), issuer).length > 0) return []
  const name = `The list of ${nameOf(issuer)}`
  if (fault) {
    const remedy = 'Check both clocks, and export a new one where its key is.'
    return [`${name} ${fault}. Its revocations count, but it replaces no usable list. ${remedy}`]
  }
  if (isIncomplete) {
    const remedy = 'If its authority was restored, merge its latest earlier export there. Then export again.'
    return [`${name} is behind what is known here, so peers may miss a revocation. ${remedy}`]
  }
  if (!cutShort) return []
  const remedy = 'Peers refuse all below it from then on. For a longer one, export with --valid-for.'
  return [`${name} now runs out at ${list.next_update}, and no longer at ${cutShort}. ${remedy}`]
}

/** Whether a file that it signed may speak for more than itself. An expired issuer's may: what it says stays true. */
export function isInGoodStanding(issuer: Issuer): boolean {
  return !issuer.revocation && !rootOf(issuer).retired
}

/** Whom a list's signer speaks for, beside itself. One kept above this authority has no say over those kept here. */
function othersCovered(issuers: readonly Issuer[], carrier: Issuer | undefined): Issuer[] {
  if (carrier && !isInGoodStanding(carrier)) return []
  return issuers.filter((issuer) => issuer !== carrier && (carrier?.state !== 'foreign' || issuer.state === 'foreign'))
}

export function mergeList(core: Core, list: RevocationList): Promise<MergeResult> {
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
    assertRoomAbove([list.number], now)
    let added = 0
    for (const issuer of othersCovered(issuers, carrier)) {
      added += await takeIn(sql, issuer, carried.get(labelOf(issuer.hash)) ?? [], list.number, now)
      carried.delete(labelOf(issuer.hash))
    }
    const warnings: string[] = []
    if (carrier) {
      added += await takeIn(sql, carrier, own, list.number, now)
      warnings.push(...(await keepMerged(core, sql, carrier, list)))
    }
    const left = [...carried.keys(), ...(carrier ? [] : [labelOf(list.issuer)])]
    if (left.length > 0 && carrier?.state !== 'foreign') warnings.push(leftOut(left))
    if (await lacksFullExport(sql, now)) warnings.push(ONLY_A_LIST)
    recordMerge(sql, carrier, list, added)
    return { issuer: list.issuer, number: list.number, added, warnings }
  })
}

export function recordMerge(
  sql: AuditedSql,
  signer: Issuer | undefined,
  { type, issuer, number }: RevocationList | FullExport,
  revocations: number,
): void {
  sql.record({ action: 'merge', target: signer?.certificate.subject, details: { type, issuer, number, revocations } })
}

const ONLY_A_LIST =
  'This authority was restored, and a list holds only revocations. Retirements, bars, removals of providers and ' +
  "parents' lists from after the backup are missing, and a revoked renewal's predecessor may renew again. " +
  'Merge a file made by `xssl crl export --full`, or repeat those changes.'

export function leftOut(labels: readonly string[]): string {
  const cause = 'they were made after the backup, or the signer of the list is revoked or retired'
  return `Nothing was merged for the issuers ${labels.join(', ')}: ${cause}. Keep the file.`
}
