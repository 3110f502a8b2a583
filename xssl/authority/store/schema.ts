import { XttpsError } from '../../../crypto-core/error.ts'
import type { Database, Reader, Sql } from './database.ts'

// xssl_issuers       roots, intermediates and status signers, with each one's list number and log size
// xssl_certificates  certificates and endorsements, and what each renews
// xssl_revocations   list entries, append-only, with the number of the first list that holds each
// xssl_lists         the newest exported or merged list of each issuer
// xssl_tokens        enrolment tokens, without their secrets
// xssl_log_*         a Merkle log for each issuer
// xssl_settings      successors, root statements, the life of lists, former URLs and the seal's secret
// xssl_accounts      the providers' accounts that have enrolled as each subject
// xssl_changes       the number of the last change to each bar and provider
// xssl_closed        certificates that renew no more, because of a renewal whose record a restore lost
// xssl_events        the audit trail
// xssl_operators     who may do what from afar
// xssl_sign_ons      the `iss` behind each enrolment that is on record, which its rule may since have changed
// xssl_service_identities  the certificates by which nodes take remote operations
// xssl_token_makers  the operator that made a token, by the serial of the token and of its certificate
// The other additions hold sign-on: its rules, barred subjects, who was enrolled, and the keys of offers.

/** The statements that take a schema from one version to the next. A released step is never changed. */
export type Migration = (dialect: Database['kind']) => string[]

export const MIGRATIONS: readonly Migration[] = [
  (dialect) => {
    const clustered = dialect === 'sqlite' ? 'WITHOUT ROWID' : ''
    return [
      `CREATE TABLE xssl_issuers (
        position BIGINT PRIMARY KEY, identity_hash TEXT NOT NULL UNIQUE, serial TEXT NOT NULL, kind TEXT NOT NULL,
        state TEXT NOT NULL, parent TEXT, certificate TEXT NOT NULL, bridge TEXT, url TEXT,
        revoked_reason TEXT, revoked_at TEXT, list_number BIGINT NOT NULL, log_size BIGINT NOT NULL)`,
      `CREATE TABLE xssl_certificates (
        position BIGINT PRIMARY KEY, serial TEXT NOT NULL UNIQUE, fingerprint TEXT NOT NULL UNIQUE, kind TEXT NOT NULL,
        issuer TEXT NOT NULL, subject TEXT NOT NULL, identity_hash TEXT NOT NULL, valid_to BIGINT NOT NULL,
        lifetime BIGINT NOT NULL, document TEXT NOT NULL, log_index BIGINT NOT NULL, renewed_from TEXT,
        first_serial TEXT, endorsed TEXT, revoked_reason TEXT, revoked_at TEXT)`,
      'CREATE INDEX xssl_by_subject ON xssl_certificates (subject)',
      'CREATE INDEX xssl_by_key ON xssl_certificates (identity_hash)',
      'CREATE INDEX xssl_by_predecessor ON xssl_certificates (renewed_from) WHERE renewed_from IS NOT NULL',
      'CREATE INDEX xssl_by_line ON xssl_certificates (first_serial, valid_to) WHERE first_serial IS NOT NULL',
      'CREATE INDEX xssl_by_endorsed ON xssl_certificates (endorsed) WHERE endorsed IS NOT NULL',
      `CREATE TABLE xssl_revocations (
        issuer TEXT NOT NULL, number BIGINT NOT NULL, serial TEXT NOT NULL, reason TEXT NOT NULL, time TEXT NOT NULL,
        valid_to TEXT NOT NULL, identity_hash TEXT, PRIMARY KEY (issuer, number, serial)) ${clustered}`,
      'CREATE INDEX xssl_revoked_serials ON xssl_revocations (serial)',
      'CREATE INDEX xssl_revoked_keys ON xssl_revocations (identity_hash) WHERE identity_hash IS NOT NULL',
      `CREATE TABLE xssl_lists (
        issuer TEXT PRIMARY KEY, number BIGINT NOT NULL, kept_at_number BIGINT NOT NULL, document TEXT NOT NULL)`,
      `CREATE TABLE xssl_tokens (
        serial TEXT PRIMARY KEY, public_key TEXT NOT NULL, issuer TEXT NOT NULL, subject TEXT NOT NULL,
        profile TEXT NOT NULL, expires BIGINT NOT NULL)`,
      `CREATE TABLE xssl_log_entries (
        log BIGINT NOT NULL, position BIGINT NOT NULL, entry TEXT NOT NULL, PRIMARY KEY (log, position)) ${clustered}`,
      `CREATE TABLE xssl_log_hashes (
        log BIGINT NOT NULL, position BIGINT NOT NULL, hash TEXT NOT NULL, PRIMARY KEY (log, position)) ${clustered}`,
    ]
  },
]

/**
 * What every release of schema 1 can ignore. It is added without a new version, so that nodes of the first release
 * keep running and restarting beside today's.
 */
const ADDITIONS: Readonly<Record<string, string[] | Migration>> = {
  xssl_settings: [
    'CREATE TABLE xssl_settings (name TEXT PRIMARY KEY, value TEXT NOT NULL)',
    "CREATE INDEX xssl_by_issuer ON xssl_certificates (issuer, valid_to) WHERE kind IN ('leaf', 'endorsement', 'intermediate')",
  ],
  xssl_providers: [
    'CREATE TABLE xssl_providers (name TEXT PRIMARY KEY, position BIGINT NOT NULL, rule TEXT NOT NULL)',
    'CREATE TABLE xssl_bars (subject TEXT PRIMARY KEY, time TEXT NOT NULL)',
    `CREATE TABLE xssl_enrolments (
      serial TEXT PRIMARY KEY, provider TEXT NOT NULL, account TEXT NOT NULL, subject TEXT NOT NULL,
      valid_to BIGINT NOT NULL, on_record BIGINT NOT NULL)`,
    'CREATE INDEX xssl_enrolled_subjects ON xssl_enrolments (subject)',
    'CREATE INDEX xssl_enrolled_on_record ON xssl_enrolments (valid_to) WHERE on_record = 1',
    'CREATE TABLE xssl_sealing_keys (public_key TEXT PRIMARY KEY, seed TEXT NOT NULL, expires BIGINT NOT NULL)',
  ],
  xssl_accounts: [
    'CREATE TABLE xssl_accounts (id TEXT PRIMARY KEY, subject TEXT NOT NULL, iss TEXT NOT NULL, sub TEXT NOT NULL)',
    'CREATE INDEX xssl_accounts_by_subject ON xssl_accounts (subject)',
    // A whole `sub` can be too long for an index of PostgreSQL.
    'CREATE INDEX xssl_enrolled_accounts ON xssl_enrolments (subject, substr(account, 1, 255))',
  ],
  xssl_operators: [
    `CREATE TABLE xssl_operators (
      name TEXT PRIMARY KEY, holder TEXT NOT NULL UNIQUE, terms TEXT NOT NULL, suspended BIGINT NOT NULL)`,
    'CREATE TABLE xssl_sign_ons (serial TEXT PRIMARY KEY, iss TEXT NOT NULL)',
    `CREATE TABLE xssl_service_identities (
      serial TEXT PRIMARY KEY, line TEXT NOT NULL, valid_to BIGINT NOT NULL, certificate TEXT NOT NULL)`,
  ],
  xssl_changes: [
    `CREATE TABLE xssl_changes (
      kind TEXT NOT NULL, name TEXT NOT NULL, number BIGINT NOT NULL, state TEXT, PRIMARY KEY (kind, name))`,
    'CREATE TABLE xssl_closed (serial TEXT PRIMARY KEY, renewal TEXT NOT NULL)',
  ],
  xssl_events: (dialect) => [
    // SQLite needs no index for a key that is called INTEGER, which in PostgreSQL has only 32 bits.
    `CREATE TABLE xssl_events (
      number ${dialect === 'sqlite' ? 'INTEGER' : 'BIGINT'} PRIMARY KEY, time BIGINT NOT NULL,
      routine BIGINT NOT NULL, action TEXT NOT NULL, target TEXT, actor TEXT NOT NULL, document TEXT NOT NULL)`,
    'CREATE INDEX xssl_routine_events ON xssl_events (time) WHERE routine = 1',
    'CREATE INDEX xssl_events_by_target ON xssl_events (target, number)',
    'CREATE INDEX xssl_events_by_actor ON xssl_events (actor, number)',
    'CREATE TABLE xssl_token_makers (serial TEXT PRIMARY KEY, operator TEXT NOT NULL)',
    'CREATE INDEX xssl_tokens_by_maker ON xssl_token_makers (operator)',
    'CREATE INDEX xssl_by_end ON xssl_certificates (valid_to, position)',
    "CREATE INDEX xssl_intermediates ON xssl_certificates (valid_to, position) WHERE kind = 'intermediate'",
  ],
}

/** Each table of the current schema, with its primary key. `xssl_sealing_keys` is left out, so that no copy has it. */
const TABLES: Readonly<Record<string, readonly string[]>> = {
  xssl_issuers: ['position'],
  xssl_certificates: ['position'],
  xssl_revocations: ['issuer', 'number', 'serial'],
  xssl_lists: ['issuer'],
  xssl_tokens: ['serial'],
  xssl_settings: ['name'],
  xssl_providers: ['name'],
  xssl_bars: ['subject'],
  xssl_enrolments: ['serial'],
  xssl_accounts: ['id'],
  xssl_changes: ['kind', 'name'],
  xssl_closed: ['serial'],
  xssl_events: ['number'],
  xssl_token_makers: ['serial'],
  xssl_operators: ['name'],
  xssl_sign_ons: ['serial'],
  xssl_service_identities: ['serial'],
  xssl_log_entries: ['log', 'position'],
  xssl_log_hashes: ['log', 'position'],
}
const ROWS_PER_PAGE = 2000

async function hasTable(sql: Reader, dialect: Database['kind'], name: string): Promise<boolean> {
  const found = await sql.query(
    dialect === 'sqlite'
      ? 'SELECT name FROM sqlite_master WHERE name = $1'
      : 'SELECT tablename FROM pg_tables WHERE tablename = $1 AND schemaname = ANY (current_schemas(false))',
    [name],
  )
  return found.length > 0
}

/** Zero where the database holds no authority. */
export async function schemaVersion(sql: Reader, dialect: Database['kind']): Promise<number> {
  if (!(await hasTable(sql, dialect, 'xssl_schema'))) return 0
  const [row] = await sql.query<{ version: number }>('SELECT max(version) AS version FROM xssl_schema')
  return row?.version ?? 0
}

async function applyMigrations(sql: Sql, dialect: Database['kind'], steps: readonly Migration[]): Promise<void> {
  const current = await schemaVersion(sql, dialect)
  if (current === 0) await sql.query('CREATE TABLE xssl_schema (version BIGINT PRIMARY KEY)')
  for (const [index, step] of steps.entries()) {
    if (index < current) continue
    for (const statement of step(dialect)) await sql.query(statement)
    await sql.insert('xssl_schema', [{ version: index + 1 }])
  }
  for (const [table, addition] of Object.entries(ADDITIONS)) {
    if (await hasTable(sql, dialect, table)) continue
    for (const statement of Array.isArray(addition) ? addition : addition(dialect)) await sql.query(statement)
  }
}

/** Lays out an empty database, inside the transaction that will fill it. */
export async function createSchema(sql: Sql, dialect: Database['kind']): Promise<void> {
  if ((await schemaVersion(sql, dialect)) > 0) {
    throw new XttpsError('ALREADY_EXISTS', 'That database holds an authority already. Use an empty database.')
  }
  await applyMigrations(sql, dialect, MIGRATIONS)
}

function refuseNewer(version: number, known: number): void {
  if (version <= known) return
  throw new XttpsError(
    'UNSUPPORTED',
    `The authority's database has schema version ${version}, and this release knows ${known}. Upgrade xttps.`,
  )
}

/** A later release may upgrade the database under a process that is running. */
export async function assertKnownSchema(sql: Reader): Promise<void> {
  const [row] = await sql.query<{ version: number }>('SELECT max(version) AS version FROM xssl_schema')
  refuseNewer(row?.version ?? 0, MIGRATIONS.length)
}

/** Brings an older schema up to date in one transaction, and refuses a newer one untouched. */
export async function upgradeSchema(database: Database, steps: readonly Migration[] = MIGRATIONS): Promise<void> {
  const version = await schemaVersion(database, database.kind)
  if (version === 0) {
    throw new XttpsError('NOT_FOUND', 'The database holds no authority. Check its URL, or move the data there first.')
  }
  refuseNewer(version, steps.length)
  const additions = await Promise.all(Object.keys(ADDITIONS).map((table) => hasTable(database, database.kind, table)))
  if (version === steps.length && additions.every(Boolean)) return
  await database.write((sql) => applyMigrations(sql, database.kind, steps))
}

/** Copies every table a page at a time, so that memory does not grow with the authority. Gives the number of rows. */
export async function copyTables(from: Reader, to: Sql): Promise<number> {
  let total = 0
  for (const [table, key] of Object.entries(TABLES)) {
    const after = `WHERE (${key.join(', ')}) > (${key.map((_, index) => `$${index + 1}`).join(', ')})`
    for (let last: Record<string, string | number | null> | undefined, more = true; more; ) {
      const rows: NonNullable<typeof last>[] = await from.query(
        `SELECT * FROM ${table} ${last ? after : ''} ORDER BY ${key.join(', ')} LIMIT ${ROWS_PER_PAGE}`,
        last && key.map((column) => last?.[column] ?? null),
      )
      await to.insert(table, rows)
      total += rows.length
      last = rows.at(-1)
      more = rows.length === ROWS_PER_PAGE
    }
  }
  return total
}
