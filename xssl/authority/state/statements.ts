// The authority's statements of its roots. They are drafted with the change that they tell of, and signed afterwards.
import { utf8 } from '../../../crypto-core/bytes.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import type { Certificate } from '../../certificate/types.ts'
import { digestOf, type RootStatement, rootsIn, STATEMENT_LIMITS } from '../../roots/statement.ts'
import type { Reader, Sql } from '../store/database.ts'
import { type Issuer, loadIssuers, nameOf, ownIssuers } from './issuers.ts'
import { readSetting, writeSetting } from './settings.ts'

export async function loadStatements(sql: Reader): Promise<RootStatement[]> {
  return JSON.parse((await readSetting(sql, 'root-statements')) ?? '[]') as RootStatement[]
}

/** Past the limits, the oldest are dropped. A follower that is so far behind needs the trust file by hand. */
export async function saveStatements(sql: Sql, statements: readonly RootStatement[]): Promise<void> {
  const kept = statements.slice(-STATEMENT_LIMITS.count)
  while (utf8(JSON.stringify(kept)).length > STATEMENT_LIMITS.bytes) kept.shift()
  await writeSetting(sql, 'root-statements', JSON.stringify(kept))
}

/** Without the drafts at the end, which no follower would take yet. */
export function published(statements: readonly RootStatement[]): RootStatement[] {
  return statements.slice(0, statements.findLastIndex(({ signature }) => signature) + 1)
}

/** The service's answer to a follower that trusts this root. */
export async function statementsFor(sql: Reader, root: string, from: number): Promise<RootStatement[]> {
  const statements = published(await loadStatements(sql))
  const isKnown =
    statements.some((statement) => rootsIn(statement).includes(root)) ||
    (await loadIssuers(sql)).some(({ hash, kind }) => hash === root && kind === 'root')
  if (!isKnown) throw new XttpsError('NOT_FOUND', 'This authority has no such root.')
  return statements.filter(({ number }) => number >= from)
}

function ownRoots(issuers: readonly Issuer[]): Issuer[] {
  return ownIssuers(issuers).filter(({ kind }) => kind === 'root')
}

/**
 * The statements, and after them drafts of all that they do not yet tell. Those are read off the issuers, so they also
 * cover what an earlier release did.
 */
export function withDrafts(held: readonly RootStatement[], issuers: readonly Issuer[]): RootStatement[] {
  const roots = ownRoots(issuers)
  const statements = [...held]
  const listed = (): string[] => statements.slice(-1).flatMap(rootsIn)
  const draft = (newest: Certificate, others: string[]): void => {
    const last = statements.at(-1)
    const place = last ? { number: last.number + 1, previous: digestOf(last) } : { number: 1 }
    statements.push({ type: 'root-statement', version: 1, ...place, newest, others })
  }
  const told = new Set(held.flatMap(rootsIn))
  for (const root of roots.slice(roots.findLastIndex(({ hash }) => told.has(hash)) + 1))
    draft(root.certificate, listed())

  const [newest, ...others] = listed().flatMap(
    (hash) => roots.find((root) => root.hash === hash && !root.retired) ?? [],
  )
  if (newest && others.length + 1 < listed().length) {
    draft(
      newest.certificate,
      others.map(({ hash }) => hash),
    )
  }
  return statements
}

export async function draftStatements(sql: Sql): Promise<void> {
  await saveStatements(sql, withDrafts(await loadStatements(sql), await loadIssuers(sql)))
}

/**
 * The roots whose signatures followers still wait for. Nothing is owed for a root that was not cross-signed. A retired root's
 * key may be gone for good, so it is named only while it is `leaving`.
 */
function awaitedSigners(statements: readonly RootStatement[], issuers: readonly Issuer[], leaving?: string): Issuer[] {
  const roots = ownRoots(issuers)
  const isGone = ({ retired, hash }: Issuer): boolean => Boolean(retired) && hash !== leaving
  const rootFor = (statement: RootStatement | undefined): Issuer | undefined =>
    roots.find(({ hash }) => hash === statement?.newest.identity_hash)
  const awaited = statements.flatMap((statement, index) => {
    const [before, newest] = [rootFor(statements[index - 1]), rootFor(statement)]
    const owesHandover = before && before !== newest && !isGone(before) && newest?.bridge && !statement.handover
    const owesSignature = newest && index === statements.length - 1 && !statement.signature
    return [...(owesHandover ? [before] : []), ...(owesSignature ? [newest] : [])]
  })
  return [...new Set(awaited)]
}

export async function unannouncedWarnings(
  sql: Reader,
  issuers: readonly Issuer[],
  leaving?: string,
): Promise<string[]> {
  if (ownRoots(issuers).length < 2) return []
  const awaited = awaitedSigners(withDrafts(await loadStatements(sql), issuers), issuers, leaving)
  if (awaited.length === 0) return []
  const names = awaited.map((root) => `${nameOf(root)} (${root.hash.slice(0, 16)})`).join(' and ')
  return [
    `Followers will not hear of the last change of roots until it is signed by ${names}. With the keys at hand, run: xssl root announce`,
  ]
}
