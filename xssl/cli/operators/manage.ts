import type { Operator, Right } from '../../authority/types.ts'
import { loadChainFile } from '../../files/chain-file.ts'
import { type AuthorityOptions, withAuthority } from '../../terminal/authority.ts'
import { printTable } from '../../terminal/layout.ts'
import { note, print, styled, type Text } from '../../terminal/output.ts'
import { usageError } from '../../terminal/run.ts'
import type { ConstraintFlags } from '../profile.ts'
import { counted, report } from '../report.ts'

interface AddFlags extends AuthorityOptions, ConstraintFlags {
  can: string[]
  oidcIssuer?: string
  sub?: string
  name?: string
  force?: boolean
}

export async function add(file: string | undefined, options: AddFlags): Promise<void> {
  const { oidcIssuer: iss, sub, name, force, permitSubject, permitDns, permitIp, permitRole } = options
  if ((iss === undefined) !== (sub === undefined)) throw usageError('An account needs both --oidc-issuer and --sub.')
  const wanted = {
    certificate: file === undefined ? undefined : (await loadChainFile(file)).leaf,
    account: iss && sub ? { iss, sub } : undefined,
    name,
    can: options.can.map((word) => word.toLowerCase() as Right),
    permit: { subjects: permitSubject, dns: permitDns, ip: permitIp, roles: permitRole },
    replace: force,
  }
  const operator = await withAuthority(options, (authority) => authority.addOperator(wanted))
  report(options, operator, () => print(styled('green', 'Added'), ` ${describe(operator)}`))
}

export async function list(options: AuthorityOptions): Promise<void> {
  const operators = await withAuthority(options, (authority) => authority.operators())
  report(options, operators, () =>
    operators.length > 0
      ? printTable(['OPERATOR', 'STATE', 'CAN', 'BOUND TO', 'TOKENS FOR'], operators.map(rowOf))
      : print('There are no operators.'),
  )
}

export async function remove(name: string, options: AuthorityOptions): Promise<void> {
  const { tokens } = await withAuthority(options, (authority) => authority.removeOperator(name))
  report(options, { removed: name, tokens }, () => {
    print(styled('green', 'Removed'), ` the operator ${name}`)
    if (tokens > 0) print(styled('green', 'Cancelled'), ` ${counted(tokens, 'unused token')}`)
    note('What its tokens became stays valid. To end that too: xssl revoke --made-by NAME')
  })
}

export async function confirm(name: string, options: AuthorityOptions): Promise<void> {
  const operator = await withAuthority(options, (authority) => authority.confirmOperator(name))
  report(options, operator, () => print(styled('green', 'Confirmed'), ` ${describe(operator)}`))
}

function boundTo({ serial, account }: Operator): string {
  return account ? `${account.sub} at ${account.iss}` : `serial ${serial}`
}

function describe(operator: Operator): string {
  return `the operator ${operator.name} (${boundTo(operator)}), with the rights: ${operator.can.join(', ')}`
}

function rowOf(operator: Operator): Text[] {
  const { name, state, can, permit: { subjects = [], dns = [], ip = [], roles = [] } = {} } = operator
  const permitted = [...subjects, ...dns.map((each) => `dns:${each}`), ...ip, ...roles.map((role) => `role:${role}`)]
  return [
    name,
    styled(state === 'active' ? 'green' : 'red', state),
    can.join(','),
    boundTo(operator),
    permitted.join(' '),
  ]
}
