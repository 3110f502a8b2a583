// The root statements in a full export. Followers verify each one, so a merge decides only what the service offers them.
import { digestOf, type RootStatement, readStatements } from '../../roots/statement.ts'
import { type Issuer, trustedRoots } from '../state/issuers.ts'
import { readSetting, writeSetting } from '../state/settings.ts'
import { loadStatements, saveStatements } from '../state/statements.ts'
import type { Sql } from '../store/database.ts'
import type { FullExport } from '../types.ts'

const BY_HAND = 'Followers that took those stop, and need root.cert.json by hand.'

/** Gives warnings. `signer` is absent where it is newer than the restored backup. */
export async function mergeStatements(
  sql: Sql,
  file: FullExport,
  issuers: readonly Issuer[],
  signer: Issuer | undefined,
): Promise<string[]> {
  const offered = readStatements(file.statements ?? [])
  // An authority could never sign the statement after that of a root which its restore has lost.
  const keepsRoots = trustedRoots(issuers).some(({ state }) => state !== 'foreign')
  const lost = offered.findIndex(
    ({ newest }) => keepsRoots && !issuers.some(({ hash }) => hash === newest.identity_hash),
  )
  const usable = lost < 0 ? offered : offered.slice(0, lost)
  const warnings = lost < 0 ? [] : [`The file has statements of a root that is newer than the backup. ${BY_HAND}`]
  if (usable.length === 0) return warnings

  const held = await loadStatements(sql)
  const joined = join(held, usable)
  if (await isLastWord(sql, file, issuers, signer)) {
    await writeSetting(sql, 'statements-exported', file.number)
    await saveStatements(sql, usable)
    const isWhole = joined !== undefined && joined.at(-1)?.number === usable.at(-1)?.number
    return isWhole ? [] : [`The file's root statements replace others, as after a restore of the root. ${BY_HAND}`]
  }
  if (!joined)
    return [...warnings, `The file's root statements differ from those here, and are passed over. ${BY_HAND}`]
  await saveStatements(sql, joined)
  return warnings
}

/** The newest root above decides what its history is. Any other signer, and any older file, can only add to it. */
async function isLastWord(
  sql: Sql,
  file: FullExport,
  issuers: readonly Issuer[],
  signer: Issuer | undefined,
): Promise<boolean> {
  if (signer?.state !== 'foreign' || signer !== trustedRoots(issuers).at(-1)) return false
  return file.number > Number((await readSetting(sql, 'statements-exported')) ?? 0)
}

/** Both histories as one, or nothing where they have forked. A signature that is held stays. */
function join(held: readonly RootStatement[], offered: readonly RootStatement[]): RootStatement[] | undefined {
  const byNumber = new Map(held.map((statement) => [statement.number, statement]))
  for (const statement of offered) {
    const twin = byNumber.get(statement.number)
    if (twin && digestOf(twin) !== digestOf(statement)) return undefined
    byNumber.set(statement.number, { ...statement, ...twin })
  }
  return [...byNumber.values()].sort((a, b) => a.number - b.number)
}
