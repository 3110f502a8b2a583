// A provider gives its user a new token whenever asked, so revoking certificates alone would keep nobody out. A bar
// stops a subject from enrolling through any provider, and each account that ever had that subject from enrolling as
// any other. It stops remote tokens too, and nothing that is issued or made locally.

import { XttpsError } from '../../../crypto-core/error.ts'
import { normalizeSubject } from '../../certificate/names.ts'
import { formatTime } from '../../certificate/time.ts'
import { quote } from '../../json/text.ts'
import type { AuditedSql } from '../audit/record.ts'
import type { Reader } from '../store/database.ts'
import type { Account, Bar } from '../types.ts'
import { accountsOf, recordAccount, storedAccount } from './accounts.ts'
import { numberChange } from './changes.ts'
import { lowerDomainOf } from './domain-case.ts'

/** Each stays in every full export, even once it is lifted. So many of the longest fill less than half of one. */
export const MAX_BARS_FROM_AFAR = 50_000

/** The subjects in a table that differ from this one at most by the case of an address's domain. */
async function spellingsIn(sql: Reader, table: 'xssl_bars' | 'xssl_enrolments', subject: string): Promise<string[]> {
  // No index serves the first of these, so it is for an operator's commands only.
  const same = subject.includes('@') ? 'lower(subject) = lower($1)' : 'subject = $1'
  const rows = await sql.query<{ subject: string }>(`SELECT DISTINCT subject FROM ${table} WHERE ${same}`, [subject])
  return rows.map((row) => row.subject).filter((each) => lowerDomainOf(each) === lowerDomainOf(subject))
}

/** Each spelling in which a provider ever enrolled the subject, however long ago. */
export function enrolledSpellings(sql: Reader, subject: string): Promise<string[]> {
  return spellingsIn(sql, 'xssl_enrolments', subject)
}

export async function addBar(sql: AuditedSql, name: string, now: number): Promise<void> {
  const subject = normalizeSubject(name)
  const values = [subject, formatTime(now)]
  await sql.query('INSERT INTO xssl_bars (subject, time) VALUES ($1, $2) ON CONFLICT (subject) DO NOTHING', values)
  await numberChange(sql, 'bar', subject, now)
  sql.record({ action: 'bar', target: subject })
  // Accounts are looked up by the bar's own spelling. One that is known only through its rule must outlast that rule.
  for (const spelling of await enrolledSpellings(sql, subject)) {
    for (const account of await accountsOf(sql, spelling)) await recordAccount(sql, subject, account)
  }
}

/**
 * Why a remote operator may not bar a subject, if there is no room. Operators can make up subjects without end, also
 * through their tokens. So past the limit a subject must have been barred before, or certified in another way.
 */
export async function noRoomForBar(sql: Reader, name: string): Promise<XttpsError | undefined> {
  const subject = normalizeSubject(name)
  const onRecord = await sql.query(
    `SELECT subject FROM xssl_certificates AS held WHERE subject = $1
        AND NOT EXISTS (SELECT 1 FROM xssl_token_makers WHERE serial = coalesce(held.first_serial, held.serial))
      UNION ALL SELECT name FROM xssl_changes WHERE kind = 'bar' AND name = $1 LIMIT 1`,
    [subject],
  )
  // A sign-on's certificate leaves the record once it has expired, and its holder can still enrol.
  if (onRecord.length > 0 || (await enrolledSpellings(sql, subject)).length > 0) return undefined
  const [bars] = await sql.query<{ count: number }>("SELECT count(*) AS count FROM xssl_changes WHERE kind = 'bar'")
  if ((bars?.count ?? 0) < MAX_BARS_FROM_AFAR) return undefined
  const remedy = `${quote(name)} can now be barred only locally.`
  return new XttpsError('LIMIT_EXCEEDED', `${MAX_BARS_FROM_AFAR} subjects have been barred. ${remedy}`)
}

export async function liftBar(sql: AuditedSql, subject: string, now: number): Promise<void> {
  const lifted = await spellingsIn(sql, 'xssl_bars', normalizeSubject(subject))
  if (lifted.length === 0) throw new XttpsError('NOT_FOUND', `${quote(subject)} is not barred. See: xssl bar list`)
  for (const spelling of lifted) {
    await sql.query('DELETE FROM xssl_bars WHERE subject = $1', [spelling])
    await numberChange(sql, 'bar', spelling, now)
    sql.record({ action: 'lift-bar', target: spelling })
  }
}

/** By subject, for the bars that hold any. A bar on a made-up subject costs no query of its own. */
export async function barredAccounts(sql: Reader): Promise<Map<string, Account[]>> {
  const enrolled = await sql.query<{ subject: string }>(
    `SELECT subject FROM xssl_bars AS bar WHERE EXISTS (SELECT 1 FROM xssl_accounts WHERE subject = bar.subject)
      OR EXISTS (SELECT 1 FROM xssl_enrolments WHERE subject = bar.subject)`,
  )
  const held = new Map<string, Account[]>()
  for (const { subject } of enrolled) {
    const accounts = await accountsOf(sql, subject)
    if (accounts.length > 0) held.set(subject, accounts)
  }
  return held
}

export async function listBars(sql: Reader): Promise<Bar[]> {
  const bars = await sql.query<Bar>('SELECT subject, time FROM xssl_bars ORDER BY time, subject')
  const held = await barredAccounts(sql)
  return bars.map((bar) => {
    const accounts = held.get(bar.subject)
    return accounts ? { ...bar, accounts } : bar
  })
}

/**
 * The bars that may hold a subject ($1) or a `sub` ($2), by the indexes alone. Accounts are looked up from the bars, and
 * are not copied into them, so that a bar holds the same whichever release set it.
 */
const CANDIDATES = `SELECT subject, time FROM xssl_bars AS bar WHERE lower(subject) = lower($1)
  OR EXISTS (SELECT 1 FROM xssl_accounts WHERE subject = bar.subject AND sub = $2)
  OR EXISTS (SELECT 1 FROM xssl_enrolments WHERE subject = bar.subject AND substr(account, 1, 255) = substr($2, 1, 255))
  ORDER BY time, subject`

function barred(who: string, { time }: Bar): XttpsError {
  const remedy = 'An operator can end that with: xssl bar lift SUBJECT'
  return new XttpsError('CERT_REVOKED', `${who} is barred from enrolling since ${time}. ${remedy}`)
}

/** The refusal that a bar on the subject, or on one that the account has had, calls for. */
export async function barAgainst(sql: Reader, subject: string, account: Account): Promise<XttpsError | undefined> {
  const { iss, sub } = storedAccount(account)
  for (const bar of await sql.query<Bar>(CANDIDATES, [subject, sub])) {
    if (lowerDomainOf(bar.subject) === lowerDomainOf(subject)) return barred(quote(bar.subject), bar)
    if ((await accountsOf(sql, bar.subject)).some((held) => held.iss === iss && held.sub === sub)) {
      return barred(`This account has enrolled as ${quote(bar.subject)}, which`, bar)
    }
  }
  return undefined
}

export async function assertNotBarred(sql: Reader, subject: string, account: Account): Promise<void> {
  const refusal = await barAgainst(sql, subject, account)
  if (refusal) throw refusal
}

export async function isBarred(sql: Reader, subject: string): Promise<boolean> {
  return (await spellingsIn(sql, 'xssl_bars', subject)).length > 0
}
