// All that can be done from afar, and the right that each needs. The channel has only proved whose key the caller holds.
import { checkNames, checkOption } from '../../../crypto-core/arguments.ts'
import { XttpsError } from '../../../crypto-core/error.ts'
import type { Certificate } from '../../certificate/types.ts'
import { quote } from '../../json/text.ts'
import { readEvents } from '../audit/read.ts'
import { createToken } from '../issuing/tokens.ts'
import { optionsOf } from '../option-names.ts'
import { revoke } from '../revoking/revoke.ts'
import { addBar, listBars, noRoomForBar } from '../state/bars.ts'
import type { Core, GatedDatabase } from '../state/core.ts'
import { loadIssuers } from '../state/issuers.ts'
import { operatorBehind } from '../state/operators.ts'
import { find, listPage } from '../state/records.ts'
import { assertSparesService } from '../state/service-identities.ts'
import { status } from '../status.ts'
import type { Reader } from '../store/database.ts'
import type { Operator, Right } from '../types.ts'
import type { Answer, Asked, Given, OperationName } from './messages.ts'

interface Operation<Name extends OperationName> {
  /** Nothing where any operator may ask. */
  right: Right | undefined
  takes: (keyof Asked<Name>)[]
  run(core: Core, asked: Asked<Name>, operator: Operator): Promise<Given<Name>>
}

const ROWS_PER_ANSWER = 500

const OPERATIONS: { [Name in OperationName]: Operation<Name> } = {
  operator: { right: undefined, takes: [], run: async (_core, _asked, operator) => operator },
  list: {
    right: 'read',
    takes: ['filter', 'after'],
    async run(core, { filter, after }) {
      checkNames('list', filter, ['subject', 'status', 'expiresWithin', 'limit'])
      checkOption('after', Number.isSafeInteger(after), 'a whole number')
      return listPage(core, await loadIssuers(core.database), filter, after, ROWS_PER_ANSWER)
    },
  },
  find: { right: 'read', takes: ['target'], run: (core, { target }) => find(core, target) },
  status: { right: 'read', takes: [], run: (core) => status(core) },
  audit: {
    right: 'read',
    takes: ['filter'],
    run: (core, { filter }) => readEvents(core.database, optionsOf('audit', filter) ?? {}),
  },
  bars: { right: 'read', takes: [], run: (core) => listBars(core.database) },
  revoke: {
    right: 'revoke',
    takes: ['target', 'options'],
    run: (core, { target, options }) => revoke(core, target, optionsOf('revoke', options)),
  },
  bar: {
    right: 'revoke',
    takes: ['subject'],
    run: (core, { subject }) =>
      core.database.write(async (sql) => {
        await assertSparesService(sql, [], subject)
        const refusal = await noRoomForBar(sql, subject)
        if (refusal) throw refusal
        await addBar(sql, subject, core.now())
        return undefined
      }),
  },
  token: {
    right: 'token',
    takes: ['options'],
    run(core, { options }) {
      if (optionsOf('createToken', options)?.issuer !== undefined) {
        throw new XttpsError('POLICY_NOT_MET', 'A remote token cannot choose its issuer.')
      }
      checkOption('url', typeof (options?.url ?? '') === 'string', 'a text')
      return createToken(core, options)
    },
  },
}

export function isOperation(name: string): name is OperationName {
  return Object.hasOwn(OPERATIONS, name)
}

export function changesAuthority(name: OperationName): boolean {
  return OPERATIONS[name].right === 'revoke' || OPERATIONS[name].right === 'token'
}

/** The same authority, each of whose transactions begins with `check`, and whose warnings go to `warn`. */
function guarded(core: Core, check: (sql: Reader) => Promise<unknown>, warn: Core['warn']): Core {
  const write: GatedDatabase['write'] = (work, hear = warn) =>
    core.database.write(async (sql) => {
      await check(sql)
      return work(sql)
    }, hear)
  return { ...core, warn, database: { ...core.database, write } }
}

/** Does what a caller asks, if they may. A change asks that again under the writers' lock, as a removal takes it too. */
export async function perform<Name extends OperationName>(
  core: Core,
  caller: Certificate,
  name: Name,
  request: Asked<Name> & { note?: string | undefined },
): Promise<Answer<Name>> {
  const { right, takes, run }: Operation<Name> = OPERATIONS[name]
  async function entitled(sql: Reader, expected?: Operator): Promise<Operator> {
    const operator = await operatorBehind(sql, caller, core.now())
    const isSame = expected === undefined || operator.name === expected.name
    if (isSame && (right === undefined || operator.can.includes(right))) return operator
    throw new XttpsError(
      'POLICY_NOT_MET',
      `The operator ${quote((expected ?? operator).name)} lacks the right "${right}".`,
    )
  }

  const operator = await entitled(core.database)
  checkNames(name, request, [...(takes as string[]), 'note'])
  const actor = { kind: 'operator', name: caller.subject, serial: caller.serial, id: operator.name } as const
  const warnings: string[] = []
  const acting = guarded(
    core.as({ actor, note: request.note }),
    (sql) => entitled(sql, operator),
    (warning) => warnings.push(warning),
  )
  return { version: 1, result: await run(acting, request, operator), warnings }
}
