// The one way to an open authority's database. Whatever must hold for every change is checked here, and not by callers.
// Only the first filling of a database and the upgrade of its schema come before it.

import { XttpsError } from '../../../crypto-core/error.ts'
import { ignore } from '../../runtime/async.ts'
import { type AuditedSql, type Author, audited, checkNote, localActor, type NewEvent } from '../audit/record.ts'
import type { AuditAction } from '../audit/types.ts'
import { type Database, isSelect, type Reader, type Sql, type Value } from '../store/database.ts'
import { assertKnownSchema } from '../store/schema.ts'
import type { Core } from './core.ts'
import { readConfig, writeConfig } from './directory.ts'
import { type Issuer, isUsable, loadIssuers, nameOf, ownIssuers } from './issuers.ts'
import { pruner } from './prune-events.ts'
import { bindRules, constrainedActive, strandedRuleWarnings } from './rule-issuers.ts'
import { heirsFor } from './succession.ts'

/** A change would pass no check outside `write`. */
function readOnly(reader: Reader): Reader {
  return {
    async query<Row>(text: string, values?: readonly Value[]): Promise<Row[]> {
      if (isSelect(text)) return reader.query<Row>(text, values)
      throw new XttpsError('INVALID_ARGUMENT', 'Outside a write, the database takes only SELECT.')
    },
  }
}

/**
 * Under the writers' lock, a question has one answer until this transaction writes. So the gate and the work behind it
 * can each read the issuers, and the database is asked once.
 */
function remembering(sql: Sql): Sql {
  const answers = new Map<string, Promise<unknown[]>>()
  return {
    query<Row>(text: string, values?: readonly Value[]): Promise<Row[]> {
      if (!isSelect(text)) answers.clear()
      if (values || !isSelect(text)) return sql.query(text, values)
      if (!answers.has(text)) answers.set(text, sql.query(text))
      return answers.get(text) as Promise<Row[]>
    },
    insert(table, rows) {
      answers.clear()
      return sql.insert(table, rows)
    },
  }
}

/** A change to a database that the authority has left would be reported as done, and reach nobody. */
async function assertStillNamed(dir: string, recorded: string | undefined): Promise<void> {
  // SQLite notices by itself that its file was replaced. Another PostgreSQL URL may only be another password.
  const config = recorded === undefined ? undefined : await readConfig(dir).catch(ignore)
  if (!config || config.database !== undefined) return
  const message = "The authority's directory no longer names PostgreSQL, as after a restore. Restart this process."
  throw new XttpsError('STORE_UNAVAILABLE', message)
}

/** A running service finds a new issuer in the database, and its key only in its own directory. */
function newKeyWarnings(core: Core, issuer: Issuer): string[] {
  const until = `Until then it cannot sign as ${nameOf(issuer)}.`
  if (!core.keys.file(issuer)) return [`Restart a running service with the new key's --signer. ${until}`]
  return core.database.kind === 'postgres' ? [`Copy keys/ and root.cert.json to any other node. ${until}`] : []
}

/** What a committed change does not achieve, or ends on the side. It is read off the issuers, so no caller must say. */
async function shortfalls(core: Core, before: readonly Issuer[], after: readonly Issuer[]): Promise<string[]> {
  const now = core.now()
  const warnings = ownIssuers(after)
    .filter((issuer) => !before.some(({ hash }) => hash === issuer.hash))
    .flatMap((issuer) => newKeyWarnings(core, issuer))
  let hasEnded = false
  for (const old of ownIssuers(before)) {
    const issuer = after.find(({ hash }) => hash === old.hash) ?? old
    hasEnded ||= isUsable(old, now) && !isUsable(issuer, now)
    if (issuer.revocation && !old.revocation && issuer.parent?.state === 'foreign') {
      const hasHeir = heirsFor(after, issuer, now).length > 0
      const remedy = hasHeir ? '' : ' Have the authority above make a successor, and `xssl adopt` it.'
      // Its successor often has the same name.
      const name = `${nameOf(old)} (${old.hash.slice(0, 16)})`
      warnings.push(`This authority's issuer ${name} is revoked, so peers refuse all that it issued.${remedy}`)
    }
    const named =
      issuer.replacedBy === old.replacedBy ? undefined : after.find(({ hash }) => hash === issuer.replacedBy)
    if (named && !heirsFor(after, issuer, now).includes(named)) {
      const remedy = 'They move once that root is retired.'
      warnings.push(
        `The leaves of ${nameOf(old)} stay: peers with only its root would refuse ${nameOf(named)}. ${remedy}`,
      )
    }
    // A revocation is logged, and a list that is only signed again is not.
    if (issuer.listNumber === old.listNumber || issuer.logSize === old.logSize) continue
    warnings.push(...(await (await import('./reach.ts')).reachWarnings(core, after, issuer, old.listNumber)))
  }
  return hasEnded ? [...warnings, ...(await strandedRuleWarnings(core.database, after, now))] : warnings
}

/** What only adds to the authority, and changes no issuer but for its log. These are also the changes that must be quick. */
const WITHDRAWS_NOTHING: readonly AuditAction[] = ['issue', 'token', 'enroll', 'sign-on', 'renew', 'refuse']

/** An operator loses their standing in many ways, and each must take their unused tokens with it. */
async function cancellingTokens<T>(
  sql: AuditedSql,
  now: () => number,
  work: (sql: AuditedSql) => Promise<T>,
): Promise<T> {
  let mayWithdraw = false
  const result = await work({
    ...sql,
    record(event) {
      mayWithdraw ||= !WITHDRAWS_NOTHING.includes(event.action)
      sql.record(event)
    },
  })
  if (mayWithdraw) await (await import('./operator-tokens.ts')).cancelUnsupportedTokens(sql, now())
  return result
}

/** Keeps the connection to itself, so that no operation can write around the gate. */
export function withGate(
  rest: Omit<Core, 'database' | 'author' | 'as'>,
  connection: Database,
  recordedUrl: string | undefined,
): Core {
  let [database, recorded] = [connection, recordedUrl]
  const prune = pruner()

  /** Gives the issuers, if this is still the authority's database. Reading them throws once the data has moved. */
  async function enter(sql: Reader): Promise<Issuer[]> {
    await Promise.all([assertKnownSchema(sql), assertStillNamed(core.dir, recorded)])
    return loadIssuers(sql)
  }

  async function moveTo<T>(target: Database, url: string, copy: (from: Reader) => Promise<T>): Promise<T> {
    const source = database
    const result = await source.write(async (sql) => {
      await enter(sql)
      const copied = await copy(readOnly(sql))
      // A process that still has the old file open must fail, and not go on signing lists that miss revocations.
      await sql.query("UPDATE xssl_issuers SET state = 'moved'")
      writeConfig(core.dir, url)
      return copied
    })
    database = target
    recorded = url
    await source.close().catch(ignore)
    return result
  }

  async function transact<T>(
    work: (sql: Sql) => Promise<{ result: T; events?: readonly NewEvent[] }>,
    warn: Core['warn'] = core.warn,
  ): Promise<T> {
    const { result, before, after, bound } = await database.write(async (transaction) => {
      const sql = remembering(transaction)
      const before = await enter(sql)
      const { result, events } = await work(sql)
      if (events) await prune(sql, events, core.now())
      const after = events?.every(({ action }) => WITHDRAWS_NOTHING.includes(action)) ? before : await loadIssuers(sql)
      const constrained = constrainedActive(before, core.now()) ?? constrainedActive(after, core.now())
      return { result, before, after, bound: constrained ? await bindRules(sql, constrained) : [] }
    })
    // The change stands, so a fault from here on must not be reported as its failure.
    const unknown = ({ message }: Error): string[] => [`That is done, but peers may not learn of it. ${message}`]
    for (const warning of [...bound, ...(await shortfalls(core, before, after).catch(unknown))]) warn(warning)
    return result
  }

  function as({ actor, note }: Author): Core {
    const author = { actor, note: checkNote(note) }
    return {
      ...rest,
      author,
      as,
      database: {
        get kind(): Database['kind'] {
          return database.kind
        },
        query: (text, values) => readOnly(database).query(text, values),
        snapshot: (work) => database.snapshot((sql) => work(readOnly(sql))),
        write: (work, warn) =>
          transact((sql) => audited(sql, author, rest.now, (each) => cancellingTokens(each, rest.now, work)), warn),
        upkeep: (work) => transact(async (sql) => ({ result: await work(sql) })),
        moveTo,
        close: () => database.close(),
      },
    }
  }

  const core = as({ actor: localActor() })
  return core
}
