// Signs the statements that tell followers of a rotation or a retirement.
import { XttpsError } from '../../../crypto-core/error.ts'
import { isSelfSigned } from '../../certificate/certificate.ts'
import { claimsToFollow } from '../../certificate/former-roots.ts'
import { digestOf, type RootStatement, signStatement } from '../../roots/statement.ts'
import { messageOf } from '../../runtime/errors.ts'
import type { Core } from '../state/core.ts'
import { activeIssuer, type Issuer, loadIssuers, rootOf } from '../state/issuers.ts'
import { loadStatements, published, saveStatements, unannouncedWarnings, withDrafts } from '../state/statements.ts'

/** For what an earlier release did, or a command that lacked a key. Throws where followers would still not hear. */
export async function announceRoots(core: Core): Promise<{ number: number }> {
  if (rootOf(activeIssuer(await loadIssuers(core.database), core.now())).state === 'foreign') {
    const remedy = "Run it in the root's directory, run `xssl crl export --full` there, and merge that here."
    throw new XttpsError('INVALID_ARGUMENT', `This authority is an intermediate. ${remedy}`)
  }
  const [warning] = await signStatements(core)
  const last = published(await loadStatements(core.database)).at(-1)
  if (warning || !last) throw new XttpsError('NOT_FOUND', warning ?? "The root's key is not here. Give its --signer.")
  return { number: last.number }
}

/**
 * Adds each missing signature whose key is at hand, and gives a warning if followers wait for another. Keys are used
 * outside the writers' lock, since one may be in hardware. `leaving` is a root that the caller has just retired.
 */
export async function signStatements(core: Core, leaving?: string): Promise<string[]> {
  const issuers = await loadIssuers(core.database)
  const statements = withDrafts(await loadStatements(core.database), issuers)
  const faults = new Map<Issuer, string>()
  const signed = new Map<string, Pick<RootStatement, 'signature' | 'handover'>>()

  const rootOfStatement = ({ newest }: RootStatement): Issuer | undefined =>
    issuers.find(({ hash, kind }) => hash === newest.identity_hash && kind === 'root')
  async function signAs(root: Issuer | undefined, statement: RootStatement): Promise<string | undefined> {
    if (!root || !core.keys.has(root) || faults.has(root)) return undefined
    try {
      return await signStatement(statement, await core.keys.signer(root))
    } catch (error) {
      return void faults.set(root, messageOf(error))
    }
  }
  /** Rows alone must not give a root's say away. The next key is here too, and is no earlier one. */
  function mayHandOver({ newest: from }: RootStatement, statement: RootStatement): boolean {
    const next = rootOfStatement(statement)
    if (!next || next.hash === from.identity_hash || !core.keys.has(next)) return false
    // The newest root is being retired, as one that was made while the clock ran ahead may be.
    if (from.identity_hash === leaving && !statement.others.includes(leaving)) return true
    return next.bridge !== undefined && isSelfSigned(from) && !claimsToFollow(from, next.hash)
  }

  for (const [index, statement] of statements.entries()) {
    const [before, root] = [statements[index - 1], rootOfStatement(statement)]
    const isDue = before && !statement.handover && mayHandOver(before, statement)
    const handover = isDue ? await signAs(rootOfStatement(before), statement) : undefined
    const signature = statement.signature ? undefined : await signAs(root, statement)
    if (signature || handover)
      signed.set(digestOf(statement), { ...(signature && { signature }), ...(handover && { handover }) })
  }
  if (signed.size > 0) await keepSignatures(core, signed)
  const warnings = await unannouncedWarnings(core.database, await loadIssuers(core.database), leaving)
  return warnings.map((warning) => [...new Set(faults.values()), warning].join(' '))
}

/** By digest, so that a change which another process made meanwhile stays, and gets no signature that was not for it. */
function keepSignatures(core: Core, signed: ReadonlyMap<string, Partial<RootStatement>>): Promise<void> {
  return core.database.write(async (sql) => {
    const statements = withDrafts(await loadStatements(sql), await loadIssuers(sql)).map((statement) => ({
      ...statement,
      ...signed.get(digestOf(statement)),
    }))
    await saveStatements(sql, statements)
    sql.record({ action: 'announce-roots', details: { statement: published(statements).at(-1)?.number } })
  })
}
