// Adding, removing and confirming operators. No remote operation leads here.

import { checkChoices, checkNames, checkOption } from '../../../crypto-core/arguments.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import { fingerprint, readCertificate } from '../../certificate/certificate.ts'
import { normalizeConstraints } from '../../certificate/constraints.ts'
import { normalizeSubject } from '../../certificate/names.ts'
import type { Certificate } from '../../certificate/types.ts'
import { quote } from '../../json/text.ts'
import { storedAccount } from '../state/accounts.ts'
import type { Core } from '../state/core.ts'
import { loadIssuers } from '../state/issuers.ts'
import { cancelTokensOf } from '../state/operator-tokens.ts'
import {
  accountBehind,
  describeOperator,
  findOperator,
  holderOfAccount,
  holderOfLine,
  isLive,
  type OperatorRow,
  type Terms,
  WHY_NOT_ACTIVE,
} from '../state/operators.ts'
import { NEVER_RENEWS, selectRecords } from '../state/records.ts'
import { storedRules } from '../state/rule-issuers.ts'
import { lacksFullExport } from '../state/settings.ts'
import type { Reader } from '../store/database.ts'
import type { Account, Operator, OperatorOptions } from '../types.ts'

const RIGHTS = ['read', 'revoke', 'token'] as const
const MAX_PERMITTED = 100
/** OpenID Connect allows no longer `sub`. */
const MAX_SUB = 255

/** Whom an operator's rights go to. */
interface Binding {
  holder: string
  to: Pick<Operator, 'serial' | 'account'>
  defaultName: string
  warning?: string | undefined
}

function invalid(message: string): never {
  throw new XttpsError('INVALID_ARGUMENT', message)
}

function rightsIn({ can, permit = {} }: OperatorOptions): Pick<Operator, 'can' | 'permit'> {
  const given = checkChoices('can', RIGHTS, can ?? [])
  checkNames('permit', permit, ['subjects', 'dns', 'ip', 'roles'])
  const lists = Object.entries(permit).filter(([, list]) => list !== undefined)
  for (const [name, list] of lists) {
    const isList = Array.isArray(list) && list.length <= MAX_PERMITTED && list.every((each) => typeof each === 'string')
    checkOption(`permit.${name}`, isList, `a list of at most ${MAX_PERMITTED} texts`)
  }
  const rights = RIGHTS.filter((right) => given.includes(right))
  if (!rights.includes('token')) {
    return lists.length === 0
      ? { can: rights }
      : invalid('What is permitted (--permit-*) limits only the right "token".')
  }
  if (!permit.subjects?.length) invalid('The right "token" needs the subjects that are permitted (--permit-subject).')
  return { can: rights, permit: normalizeConstraints({ permit: Object.fromEntries(lists) }).permit }
}

async function bindCertificate(sql: Reader, certificate: Certificate, now: number): Promise<Binding> {
  const [record] = await selectRecords(sql, 'fingerprint = $1', fingerprint(certificate))
  if (!record) {
    const remedy = 'If it was issued here after the backup that was restored, run `xssl adopt FILE` first.'
    throw new XttpsError('NOT_FOUND', `This authority has no record of that certificate. ${remedy}`)
  }
  if (record.kind !== 'leaf' || !certificate.extensions.usage.includes('client')) {
    throw new XttpsError('CERT_WRONG_USAGE', "An operator's certificate is a peer's, with the usage client.")
  }
  if (record.lifetime === NEVER_RENEWS) {
    const { iss = 'URL', sub = 'SUB' } = (await accountBehind(sql, record.serial)) ?? {}
    invalid(`A provider's certificate does not renew. Add its account: --oidc-issuer ${quote(iss)} --sub ${quote(sub)}`)
  }
  if (!isLive(record, await loadIssuers(sql), now)) {
    const code = now > record.valid_to ? 'CERT_EXPIRED' : 'CERT_REVOKED'
    throw new XttpsError(code, 'That certificate or its issuer is revoked, retired or expired. Issue another.')
  }
  const [made] = await sql.query<{ operator: string }>('SELECT operator FROM xssl_token_makers WHERE serial = $1', [
    record.first_serial ?? record.serial,
  ])
  return {
    holder: holderOfLine(record),
    to: { serial: record.serial },
    defaultName: record.subject,
    warning: made && `It came from a token of the operator ${quote(made.operator)}, who could have kept its key.`,
  }
}

async function bindAccount(sql: Reader, given: Account): Promise<Binding> {
  checkNames('account', given, ['iss', 'sub'])
  const isSub = typeof given.sub === 'string' && given.sub.length > 0 && given.sub.length <= MAX_SUB
  checkOption("The account's sub", isSub, `a text of 1 to ${MAX_SUB} characters`)
  if (!(await storedRules(sql)).some(({ oidcIssuer }) => oidcIssuer === given.iss)) {
    throw new XttpsError('NOT_FOUND', `No provider has the issuer ${quote(String(given.iss))}. See: xssl provider list`)
  }
  const account = storedAccount(given)
  const [enrolled] = await sql.query<{ subject: string }>(
    'SELECT subject FROM xssl_accounts WHERE iss = $1 AND sub = $2 ORDER BY subject',
    [account.iss, account.sub],
  )
  const remedy = "Check that this is the claim sub of the provider's tokens, which is seldom an address."
  return {
    holder: holderOfAccount(account),
    to: { account },
    defaultName: enrolled?.subject ?? account.sub,
    warning: enrolled ? undefined : `That account has never signed on here. ${remedy}`,
  }
}

function bind(sql: Reader, { certificate, account }: OperatorOptions, now: number): Promise<Binding> {
  if (certificate && !account) return bindCertificate(sql, readCertificate(certificate), now)
  if (account && !certificate) return bindAccount(sql, account)
  return invalid("Name either a certificate, or a provider's account (--oidc-issuer and --sub).")
}

function refuseInactive({ name, state }: Operator): void {
  if (state !== 'revoked' && state !== 'lapsed') return
  const message = `${quote(name)} ${WHY_NOT_ACTIVE[state]}. Add the operator anew, with another certificate or account.`
  throw new XttpsError(state === 'revoked' ? 'CERT_REVOKED' : 'CERT_EXPIRED', message)
}

export async function addOperator(core: Core, options: OperatorOptions): Promise<Operator> {
  const rights = rightsIn(options ?? {})
  const { operator, warning } = await core.database.write(async (sql) => {
    const now = core.now()
    const { holder, to, defaultName, warning } = await bind(sql, options, now)
    const name = normalizeSubject(options.name ?? defaultName)
    const namesake = await findOperator(sql, 'name', name, now)
    if (namesake && options.replace !== true) {
      const remedy = 'Replace it (--force), or give this one another name (--name).'
      throw new XttpsError('ALREADY_EXISTS', `There is an operator ${quote(name)} already. ${remedy}`)
    }
    const other = await findOperator(sql, 'holder', holder, now)
    if (other && other.name !== name) {
      throw new XttpsError('ALREADY_EXISTS', `That holder is the operator ${quote(other.name)}. Remove or replace it.`)
    }
    await cancelTokensOf(sql, name, now)
    await sql.query('DELETE FROM xssl_operators WHERE name = $1', [name])
    const terms: Terms = { version: 1, ...to, ...rights }
    const row = { name, holder, terms: JSON.stringify(terms), suspended: 0 }
    await sql.insert<OperatorRow>('xssl_operators', [row])
    const operator = await describeOperator(sql, row, now)
    refuseInactive(operator)
    const details = { can: rights.can, ...to.account, ...rights.permit }
    sql.record({ action: 'add-operator', target: name, serial: to.serial, details })
    return { operator, warning }
  })
  if (warning) core.warn(warning)
  return operator
}

export async function listOperators(core: Core): Promise<Operator[]> {
  const rows = await core.database.query<OperatorRow>('SELECT * FROM xssl_operators ORDER BY name')
  return Promise.all(rows.map((row) => describeOperator(core.database, row, core.now())))
}

async function named(sql: Reader, name: string, now: number): Promise<Operator> {
  const operator = await findOperator(sql, 'name', normalizeSubject(name), now)
  if (operator) return operator
  throw new XttpsError('NOT_FOUND', `There is no operator ${quote(name)}. See: xssl operator list`)
}

export function removeOperator(core: Core, given: string): Promise<{ tokens: number }> {
  return core.database.write(async (sql) => {
    const { name, serial } = await named(sql, given, core.now())
    await sql.query('DELETE FROM xssl_operators WHERE name = $1', [name])
    sql.record({ action: 'remove-operator', target: name, serial })
    return { tokens: await cancelTokensOf(sql, name, core.now()) }
  })
}

export async function confirmOperator(core: Core, given: string): Promise<Operator> {
  const confirmed = await core.database.write(async (sql): Promise<Operator> => {
    const operator = await named(sql, given, core.now())
    refuseInactive(operator)
    await sql.query('UPDATE xssl_operators SET suspended = 0 WHERE name = $1', [operator.name])
    sql.record({ action: 'confirm-operator', target: operator.name, serial: operator.serial })
    return { ...operator, state: 'active' }
  })
  if (await lacksFullExport(core.database, core.now())) {
    core.warn('No full export was merged since the restore, so a later revocation of this operator is not known here.')
  }
  return confirmed
}
