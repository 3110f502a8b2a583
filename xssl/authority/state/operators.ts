// Who is an operator, and whether they still stand. Both are read from the database each time, and never from a certificate.
import { utf8 } from '../../../crypto-core/bytes.ts'
import { sha256 } from '../../../crypto-core/digest.ts'
import { toHex } from '../../../crypto-core/encoding.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { fingerprint } from '../../certificate/certificate.ts'
import type { Certificate } from '../../certificate/types.ts'
import { quote } from '../../json/text.ts'
import type { Reader } from '../store/database.ts'
import type { Account, Operator } from '../types.ts'
import { storedAccount } from './accounts.ts'
import { barAgainst } from './bars.ts'
import { type Issuer, isUsable, loadIssuers } from './issuers.ts'
import { type RecordRow, selectRecords } from './records.ts'
import { storedRules } from './rule-issuers.ts'

export interface OperatorRow {
  name: string
  /** A line of renewals, or an account. Each has one operator at most, so no caller has two sets of rights. */
  holder: string
  /** A `Terms`. */
  terms: string
  suspended: number
}

export type Terms = Omit<Operator, 'name' | 'state'> & { version: 1 }

export function holderOfLine({ serial, first_serial }: RecordRow): string {
  return `line ${first_serial ?? serial}`
}

export function holderOfAccount(account: Account): string {
  const { iss, sub } = storedAccount(account)
  return `account ${toHex(sha256(utf8(JSON.stringify([iss, sub]))))}`
}

/** The account that a certificate was enrolled for, while the rule that admitted it is there for that provider. */
export async function accountBehind(sql: Reader, serial: string): Promise<Account | undefined> {
  const [row] = await sql.query<Account & { provider: string }>(
    'SELECT iss, account AS sub, provider FROM xssl_sign_ons JOIN xssl_enrolments USING (serial) WHERE serial = $1',
    [serial],
  )
  const isAdmitted = (await storedRules(sql)).some((rule) => rule.name === row?.provider && rule.oidcIssuer === row.iss)
  return row && isAdmitted ? { iss: row.iss, sub: row.sub } : undefined
}

/** A certificate and its renewals. What it renews is left out, and so are the other renewals of that. */
async function withRenewals(sql: Reader, serial: string): Promise<RecordRow[]> {
  const [bound] = await selectRecords(sql, 'serial = $1', serial)
  if (!bound) return []
  const found = new Map<string | null, RecordRow>([[serial, bound]])
  for (const later of await selectRecords(sql, 'first_serial = $1', bound.first_serial ?? serial)) {
    if (found.has(later.renewed_from)) found.set(later.serial, later)
  }
  return [...found.values()]
}

export function isLive(record: RecordRow, issuers: readonly Issuer[], now: number): boolean {
  const issuer = issuers.find(({ hash }) => hash === record.issuer)
  return !record.revoked_reason && now <= record.valid_to && issuer !== undefined && isUsable(issuer, now)
}

/** Whoever stole one of the keys may have renewed to their own, so one revocation ends the rights of them all. */
async function stateOfLine(sql: Reader, serial: string, now: number): Promise<Operator['state']> {
  const records = await withRenewals(sql, serial)
  const isClosed = (await sql.query('SELECT serial FROM xssl_closed WHERE serial = $1', [serial])).length > 0
  if (isClosed || records.some(({ revoked_reason }) => revoked_reason && revoked_reason !== 'superseded')) {
    return 'revoked'
  }
  const issuers = await loadIssuers(sql)
  return records.some((record) => isLive(record, issuers, now)) ? 'active' : 'lapsed'
}

async function stateOfAccount(sql: Reader, account: Account): Promise<Operator['state']> {
  if (await barAgainst(sql, '', account)) return 'revoked'
  return (await storedRules(sql)).some(({ oidcIssuer }) => oidcIssuer === account.iss) ? 'active' : 'lapsed'
}

export async function describeOperator(sql: Reader, row: OperatorRow, now: number): Promise<Operator> {
  const { version, ...terms } = JSON.parse(row.terms) as Terms
  if (version !== 1) throw new XttpsError('UNSUPPORTED', `A later release added ${quote(row.name)}. Upgrade xttps.`)
  const state = terms.account
    ? await stateOfAccount(sql, terms.account)
    : await stateOfLine(sql, terms.serial ?? '', now)
  return { name: row.name, ...terms, state: state === 'active' && row.suspended ? 'suspended' : state }
}

export async function findOperator(
  sql: Reader,
  by: 'name' | 'holder',
  value: string,
  now: number,
): Promise<Operator | undefined> {
  const [row] = await sql.query<OperatorRow>(`SELECT * FROM xssl_operators WHERE ${by} = $1`, [value])
  return row && describeOperator(sql, row, now)
}

export async function operatorBoundTo(sql: Reader, record: RecordRow, now: number): Promise<Operator | undefined> {
  const account = await accountBehind(sql, record.serial)
  if (account) return findOperator(sql, 'holder', holderOfAccount(account), now)
  const operator = await findOperator(sql, 'holder', holderOfLine(record), now)
  const bound = operator?.serial === undefined ? [] : await withRenewals(sql, operator.serial)
  return bound.some(({ serial }) => serial === record.serial) ? operator : undefined
}

export const WHY_NOT_ACTIVE = {
  suspended: 'is suspended since a restore, until `xssl operator confirm` is run at the authority',
  revoked: 'is revoked or barred',
  lapsed: 'has no valid certificate or provider left',
}

/** The operator that a caller is, who has proved the key of this certificate. Throws for anybody else. */
export async function operatorBehind(sql: Reader, certificate: Certificate, now: number): Promise<Operator> {
  const [record] = await selectRecords(sql, "fingerprint = $1 AND kind = 'leaf'", fingerprint(certificate))
  const operator = record && (await operatorBoundTo(sql, record, now))
  if (!record || !operator) {
    const remedy = 'At the authority, run: xssl operator add'
    throw new XttpsError('POLICY_NOT_MET', `The certificate ${certificate.serial} is not an operator's. ${remedy}`)
  }
  if (!isLive(record, await loadIssuers(sql), now)) {
    const code = now > record.valid_to ? 'CERT_EXPIRED' : 'CERT_REVOKED'
    throw new XttpsError(code, `The certificate ${record.serial} or its issuer is revoked, retired or expired.`)
  }
  if (operator.state === 'active') return operator
  const code = operator.state === 'revoked' ? 'CERT_REVOKED' : 'POLICY_NOT_MET'
  throw new XttpsError(code, `The operator ${quote(operator.name)} ${WHY_NOT_ACTIVE[operator.state]}.`)
}
