// Which of a provider's accounts have enrolled as which subject. A subject is made of claims that can change, such as an
// address. An account is the pair of `iss` and `sub`, which cannot.

import { utf8 } from '../../../crypto-core/bytes.ts'
import { sha256 } from '../../../crypto-core/digest.ts'
import { toHex } from '../../../crypto-core/encoding.ts'
import { printable } from '../../json/text.ts'
import type { Reader, Sql } from '../store/database.ts'
import type { Account, Provider } from '../types.ts'

/** The form in which accounts are stored and compared. PostgreSQL holds no NUL, which a `sub` may. */
export function storedAccount({ iss, sub }: Account): Account {
  return { iss, sub: printable(sub) }
}

export async function recordAccount(sql: Sql, subject: string, account: Account): Promise<void> {
  const { iss, sub } = storedAccount(account)
  // The three texts together can be too long for a key of PostgreSQL.
  const id = toHex(sha256(utf8(JSON.stringify([subject, iss, sub]))))
  const text = 'INSERT INTO xssl_accounts (id, subject, iss, sub) VALUES ($1, $2, $3, $4) ON CONFLICT (id) DO NOTHING'
  await sql.query(text, [id, subject, iss, sub])
}

/** Older releases record an enrolment's rule and `sub`, but no `iss`. That is taken from the rule, while it exists. */
async function inferredAccounts(sql: Reader, subject: string): Promise<Account[]> {
  const rows = await sql.query<{ rule: string; account: string }>(
    `SELECT rule, account FROM xssl_providers
      JOIN (SELECT DISTINCT provider, account FROM xssl_enrolments WHERE subject = $1) AS enrolled ON provider = name
      WHERE account NOT IN (SELECT sub FROM xssl_accounts WHERE subject = $1) ORDER BY position, account`,
    [subject],
  )
  return rows.map(({ rule, account }) => ({ iss: (JSON.parse(rule) as Provider).oidcIssuer, sub: account }))
}

/** Every account that has enrolled as the subject, however long ago. */
export async function accountsOf(sql: Reader, subject: string): Promise<Account[]> {
  const text = 'SELECT iss, sub FROM xssl_accounts WHERE subject = $1 ORDER BY iss, sub'
  const all = [...(await sql.query<Account>(text, [subject])), ...(await inferredAccounts(sql, subject))]
  return [...new Map(all.map((account) => [`${account.iss} ${account.sub}`, account])).values()]
}
