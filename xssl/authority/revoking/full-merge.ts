// A merge only ever withdraws trust. It lifts no bar and adds no provider, so a stolen key's file lets nobody in.

import { XttpsError } from '../../../crypto-core/error.ts'
import { normalizeSubject } from '../../certificate/names.ts'
import { parseTime } from '../../certificate/time.ts'
import { quote } from '../../json/text.ts'
import { CLOCK_SKEW } from '../../revocation/limits.ts'
import type { AuditedSql } from '../audit/record.ts'
import { recordAccount } from '../state/accounts.ts'
import { type Change, currentChanges, setChangeNumber } from '../state/changes.ts'
import { addClosures } from '../state/closed.ts'
import type { Core } from '../state/core.ts'
import { type Issuer, lineage, loadIssuers, nameOf, rootOf, trustedRoots } from '../state/issuers.ts'
import { hasRevokedSigner } from '../state/kept-lists.ts'
import { markRetired } from '../state/retirement.ts'
import { bindRules, constrainedActive } from '../state/rule-issuers.ts'
import { isSealOf } from '../state/seal.ts'
import { lacksFullExport, readSetting, unrecordedUntil, writeSetting } from '../state/settings.ts'
import { publishRoots } from '../state/trust-file.ts'
import type { Reader } from '../store/database.ts'
import type { FullExport, MergeResult } from '../types.ts'
import { labelOf, unpack } from './carried.ts'
import { assertRoomAbove, isInGoodStanding, keepMerged, leftOut, recordMerge, takeIn } from './lists.ts'
import { mergeStatements } from './merge-statements.ts'

/** One merge, inside its transaction. */
interface Merge {
  readonly core: Core
  readonly sql: AuditedSql
  readonly now: number
  readonly file: FullExport
  /** Roots and intermediates, as they were before the merge. */
  readonly issuers: readonly Issuer[]
  /** Absent where it is one of this authority's, but newer than the restored backup. */
  readonly signer: Issuer | undefined
  readonly result: Required<MergeResult>
}

export async function mergeFull(core: Core, file: FullExport): Promise<MergeResult> {
  const result: Merge['result'] = {
    ...{ issuer: file.issuer, number: file.number, added: 0, warnings: [] },
    withdrawn: { roots: [], subjects: [], providers: [], renewals: 0 },
  }
  await core.database.write(async (sql) => {
    const issuers = (await loadIssuers(sql)).filter(({ kind }) => kind !== 'status')
    const merge = { core, sql, now: core.now(), file, issuers, signer: await signerOf(sql, issuers, file), result }
    assertRoomAbove(numbersIn(file), merge.now)
    await mergeRevocations(merge)
    await mergeLists(merge)
    // An authority above has no say over the holders, bars and providers of this one.
    if (merge.signer?.state !== 'foreign') {
      result.withdrawn.renewals = await addClosures(sql, file.closed)
      await mergeBars(merge)
      await mergeProviders(merge)
      await settleRestore(merge)
    } else if (await lacksFullExport(sql, merge.now)) {
      const remedy = 'Merge a full export that was made here too, or repeat those changes.'
      result.warnings.push(
        `This authority was restored, and a file from above lacks its own later revocations, bars and removals. ${remedy}`,
      )
    }
    result.warnings.push(...(await mergeStatements(sql, file, issuers, merge.signer)))
    await mergeRetirements(merge)
    for (const target of result.withdrawn.subjects) sql.record({ action: 'bar', target })
    for (const target of result.withdrawn.providers) sql.record({ action: 'remove-provider', target })
    recordMerge(sql, merge.signer, file, result.added)
  })
  // Also where nothing was new, so that merging again mends a trust file that could not be written.
  if (file.retired.length > 0) await publishRoots(core)
  return result
}

function numbersIn(file: FullExport): number[] {
  return [file, ...file.lists, ...file.bars, ...file.providers].map(({ number }) => number)
}

/** A file from before the backup brings back nothing that the restore lost, so the authority still lacks one. */
async function settleRestore({ sql, now, file, result }: Merge): Promise<void> {
  if (!(await lacksFullExport(sql, now))) return
  const last = Number((await readSetting(sql, 'last-change-at-restore')) ?? 0)
  if (numbersIn(file).some((number) => number >= last)) {
    return writeSetting(sql, 'merged-after-restore', await unrecordedUntil(sql))
  }
  const remedy = 'Merge a later file, or repeat what was withdrawn after the backup.'
  result.warnings.push(`The file is older than the backup that this authority was restored from. ${remedy}`)
}

async function signerOf(sql: Reader, issuers: readonly Issuer[], file: FullExport): Promise<Issuer | undefined> {
  const signer = issuers.find(({ hash }) => hash === file.issuer)
  if (!signer && !(await isSealOf(sql, file.issuer, file.seal))) {
    const remedy =
      'Check that this is the directory that it is meant for. ' +
      'If the root above was rotated, adopt an intermediate of the new root, or export with --issuer OLD. ' +
      'After a restore, use a later backup, or a file signed by an issuer that the backup holds.'
    throw new XttpsError(
      'NOT_FOUND',
      `The full export is of an issuer that is neither in this authority nor above it. ${remedy}`,
    )
  }
  const banned = await sql.query('SELECT serial FROM xssl_revocations WHERE identity_hash = $1', [file.issuer])
  if (signer ? isInGoodStanding(signer) : banned.length === 0) return signer
  const message = 'The full export was signed by an issuer that is revoked, or whose root is retired. Use a later one.'
  throw new XttpsError('EVIDENCE_INVALID', message)
}

/** A signer of this authority speaks for all its records. One above speaks only for those kept above, and not above it. */
function speaksFor(signer: Issuer | undefined, issuer: Issuer): boolean {
  if (signer?.state !== 'foreign') return true
  return issuer.state === 'foreign' && (signer.kind === 'root' || lineage(issuer).includes(signer))
}

async function mergeRevocations({ sql, now, file, issuers, signer, result }: Merge): Promise<void> {
  const left = new Map(file.revocations.map(({ issuer, entries }) => [issuer, entries]))
  for (const issuer of issuers.filter((each) => speaksFor(signer, each))) {
    result.added += await takeIn(sql, issuer, left.get(issuer.hash) ?? [], file.number, now)
    left.delete(issuer.hash)
  }
  if (left.size > 0 && signer?.state !== 'foreign') result.warnings.push(leftOut([...left.keys()].map(labelOf)))
}

async function mergeLists({ core, sql, now, file, issuers, result }: Merge): Promise<void> {
  for (const list of file.lists) {
    const issuer = issuers.find(({ hash }) => hash === list.issuer)
    if (!issuer || (await hasRevokedSigner(sql, issuer, list))) continue
    result.added += await takeIn(sql, issuer, unpack(list.entries).own, list.number, now)
    result.warnings.push(...(await keepMerged(core, sql, issuer, list)))
  }
}

async function mergeRetirements({ sql, now, file, signer, result }: Merge): Promise<void> {
  const roots = trustedRoots(await loadIssuers(sql))
  // Only a later root's authority retires a root. So a former key cannot retire its successor, nor any the last root.
  const newest = signer ? rootOf(signer) : roots.at(-1)
  for (const root of roots.filter(({ hash }) => file.retired.includes(hash))) {
    if (!speaksFor(signer, root) || root.position >= (newest?.position ?? 0)) {
      const remedy =
        root.state === 'foreign'
          ? 'Have its successor make an intermediate here if it has none, then merge a full export that its key signed.'
          : 'Rotate it if need be, and run: xssl root retire'
      result.warnings.push(`The file calls the root ${nameOf(root)} retired, and cannot retire it here. ${remedy}`)
      continue
    }
    const dependants = await markRetired(sql, root, now)
    result.withdrawn.roots.push(root.hash)
    if (dependants.length > 0) {
      result.warnings.push(`The root ${nameOf(root)} is retired, and with it ${dependants.join(', and ')}.`)
    }
  }
}

/** Whether a change that outranks the file's may do so only because a clock ran ahead, or a thief chose its number. */
function isInDoubt({ number }: Change, now: number): boolean {
  return number > now + CLOCK_SKEW
}

function doubtWarnings(what: string, names: readonly string[]): string[] {
  const cause = 'since a change to them here is dated in the future. Check each, and repeat it if it should hold'
  return names.length > 0 ? [`These ${what} in the file were passed over, ${cause}: ${some(names)}.`] : []
}

async function mergeBars({ sql, now, file, result }: Merge): Promise<void> {
  const changes = await currentChanges(sql, 'bar', now)
  const lifted: string[] = []
  const doubted: string[] = []
  const overruled: string[] = []
  const isRestored = now <= (await unrecordedUntil(sql))
  for (const { subject: name, number, time, accounts = [] } of file.bars) {
    const subject = normalizeSubject(name)
    // Who had a subject is history, which no later change undoes. It holds an account only while that subject is barred.
    for (const account of accounts) await recordAccount(sql, subject, account)
    const here = changes.get(subject)
    if (here && here.number > number) {
      if (time !== undefined && !here.state && isInDoubt(here, now)) {
        // Only after a restore can a file know of a bar that was never set here. Then the doubt goes against trust.
        if (isRestored && number <= now + CLOCK_SKEW) {
          await sql.insert('xssl_bars', [{ subject, time }])
          changes.set(subject, await setChangeNumber(sql, 'bar', subject, here.number + 1))
          overruled.push(subject)
        } else doubted.push(subject)
      }
      // An earlier release's bar was numbered only just now. It stands, though its own time is before the lift.
      const isUnnumbered = here.number === Math.floor(now)
      if (time === undefined && here.state && isUnnumbered && parseTime(here.state) + 999 < number) lifted.push(subject)
      continue
    }
    if (time === undefined && here?.state) {
      lifted.push(subject)
      continue
    }
    if (time !== undefined && !here?.state) {
      await sql.insert('xssl_bars', [{ subject, time }])
      result.withdrawn.subjects.push(subject)
    }
    changes.set(subject, await setChangeNumber(sql, 'bar', subject, number))
  }
  result.warnings.push(...doubtWarnings('bars', doubted))
  result.withdrawn.subjects = result.withdrawn.subjects.concat(overruled)
  if (overruled.length > 0) {
    const cause = 'since their lifts are dated in the future. Repeat `xssl bar lift` where the lift came later'
    result.warnings.push(`These are barred again, ${cause}: ${some(overruled)}.`)
  }
  if (lifted.length > 0) {
    result.warnings.push(`A merge lifts no bar. Repeat \`xssl bar lift\` for: ${some(lifted)}.`)
  }
}

async function mergeProviders({ sql, now, file, issuers, result }: Merge): Promise<void> {
  // The file's rules are bound. Those of an earlier release's backup are not yet, and would all count as changed.
  const constrained = constrainedActive(issuers, now)
  if (constrained) result.warnings.push(...(await bindRules(sql, constrained)))
  const changes = await currentChanges(sql, 'provider', now)
  const missing: string[] = []
  const doubted: string[] = []
  for (const { name, number, rule = null } of file.providers) {
    const here = changes.get(name)
    if (here && here.number > number) {
      if (here.state && here.state !== rule && isInDoubt(here, now)) doubted.push(name)
      continue
    }
    // A rule that was replaced may have been too wide, so it goes as one that was removed does.
    if (here?.state && here.state !== rule) {
      await sql.query('DELETE FROM xssl_providers WHERE name = $1', [name])
      result.withdrawn.providers.push(name)
    }
    if (rule !== null && here?.state !== rule) missing.push(name)
    changes.set(name, await setChangeNumber(sql, 'provider', name, number))
  }
  result.warnings.push(...doubtWarnings('changes to providers', doubted))
  if (missing.length > 0) {
    result.warnings.push(`A merge adds no provider. These were added or changed, so add them again: ${some(missing)}.`)
  }
  // A released command that removes a provider leaves no trace, if today's never saw that provider.
  const unknown = [...changes.values()]
    .filter(({ name, number, state }) => state && number < file.number && !file.providers.some((p) => p.name === name))
    .map(({ name }) => name)
  if (unknown.length > 0) {
    result.warnings.push(
      `The file does not know these providers. Remove any that was removed before: ${some(unknown)}.`,
    )
  }
}

function some(names: readonly string[]): string {
  const shown = names.slice(0, 20).map(quote).join(', ')
  return names.length > 20 ? `${shown} and ${names.length - 20} more` : shown
}
